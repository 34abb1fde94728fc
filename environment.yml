name: pyomo-avp
channels:
  - conda-forge
dependencies:
  - python>=3.10
  - pip
  - pyomo>=6.10.1
  - numpy>=1.26
  - scipy>=1.13
  - glpk
  - swiglpk>=5.0.10
  - typing_extensions
  - clarabel>=0.11
  - numba>=0.61
  - threadpoolctl>=3.1
  - ipopt
  - cyipopt>=1.5
  - casadi>=3.7
  - pyscipopt>=6.0
  - pip:
      - highspy>=1.16.1 # conda-forge has none so new
