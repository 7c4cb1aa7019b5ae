# The conda environment: `conda env create -f envs/environment.yaml`, then `pip install --no-deps -e .` in it.
name: gbsmps
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -r requirements.txt
