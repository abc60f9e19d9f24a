usage:
  mandatory-flags:
    desc: Install drflow beside Snakemake first, with `pip install .` in a clone. No flag is needed.
    flags:
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
