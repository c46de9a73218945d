# What ./run needs beside GNU Radio, in radioconda or another conda-forge environment.
channels: [conda-forge]
dependencies:
  - gnuradio-build-deps  # the compilers and headers that match GNU Radio
  - cmake
  - ninja
  - scipy
  - matplotlib-base
  - tqdm
  - pyzmq
  - cryptography
  - openpyxl
  # For the tests:
  - pytest
  - pytest-timeout
  - pytest-xdist
  - hypothesis
  - cvxopt
  - distributed
  - scikit-learn
  - pandas
  - xarray
