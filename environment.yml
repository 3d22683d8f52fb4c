# The packages of .venv, for conda users. Untested with conda.
name: evq
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.lock
      - -e .
