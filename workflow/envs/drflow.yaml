# Runs need no conda: every stage uses the Python that started Snakemake, in which drflow is installed.
channels:
  - conda-forge
dependencies:
  - python >=3.11
