# For Linux, and untried on macOS. docs/install.md has the command.
{% set version = load_file_regex(load_file="CMakeLists.txt", regex_pattern="gr-sumcomp VERSION ([0-9.]+)")[1] %}

package:
  name: gnuradio-sumcomp
  version: "{{ version }}"

source:
  git_url: ../..

build:
  number: 0
  skip: true  # [win]
  script:
    - cmake -B build -G Ninja ${CMAKE_ARGS} -DCMAKE_INSTALL_PREFIX="$PREFIX" -DCMAKE_INSTALL_LIBDIR=lib -DPython_EXECUTABLE="$PYTHON" -DSUMCOMP_PYTHONDIR="$SP_DIR"
    - cmake --build build --target install

requirements:
  build:
    - {{ compiler("c") }}
    - {{ compiler("cxx") }}
    - cmake
    - ninja
    - pkg-config
  host:
    - gnuradio-core
    - gmp  # [linux]
    - libboost-headers
    - numpy
    - pybind11
    - pybind11-abi  # holds pybind11 to the internals that GNU Radio was built with
    - python
    - uhd  # for the virtual USRP
    - volk
  run:
    - cryptography
    - matplotlib-base
    - numpy
    - openpyxl
    - python
    - pyzmq
    - scipy
    - tqdm

test:
  imports:
    - gnuradio.sumcomp
  commands:
    - sumcomp link --frames 5

about:
  summary: Digital over-the-air computation for GNU Radio
  license: GPL-3.0-or-later
  license_file: LICENSE
