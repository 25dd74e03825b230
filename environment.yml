# conda env create -f environment.yml && conda activate ptamap
# conda-forge's libstempo brings Tempo2 with it, on Linux and Intel macOS. Elsewhere, remove that line.
name: ptamap
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - libstempo>=2.5
  - pip
  - pip:
      - --editable .[pint]
