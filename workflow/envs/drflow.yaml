# The libraries of pyproject.toml. Snakemake is not on conda-forge.
channels:
  - conda-forge
dependencies:
  - python >=3.11
  - anyascii >=0.3
  - autograd >=1.9
  - formulaic >=1.2
  - jinja2 >=3.1
  - joblib >=1.4
  - markupsafe >=2.1
  - matplotlib-base >=3.9
  - numpy >=2.0
  - pandas >=2.3
  - pyarrow >=21
  - pydantic >=2.11
  - pyreadstat >=1.2.8
  - python-calamine >=0.3
  - python-docx >=1.1
  - pyyaml >=6.0
  - rdata >=1.0
  - rich >=13.7
  - scikit-learn >=1.8
  - scipy >=1.13
  - threadpoolctl >=3.5
  - pip
  - pip:
      - snakemake>=9.20,<10
