# Finds the Python and the pybind11 that GNU Radio was built with. Any other pair builds
# well, and then fails at import.

# GNU Radio's own configuration has set PYTHON_EXECUTABLE. pip names its interpreter itself.
if(NOT Python_EXECUTABLE)
  set(Python_EXECUTABLE ${PYTHON_EXECUTABLE})
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)

# pip hides installed packages from a build, so there `sumcomp doctor` does this check.
if(NOT SKBUILD)
  execute_process(COMMAND ${Python_EXECUTABLE} -c "import gnuradio.gr" RESULT_VARIABLE failed
                  OUTPUT_QUIET ERROR_QUIET)
  if(failed)
    message(FATAL_ERROR "${Python_EXECUTABLE} cannot import gnuradio. Name the interpreter "
                        "that can with -DPython_EXECUTABLE=..., such as /usr/bin/python3.")
  endif()
endif()

find_package(pybind11 CONFIG REQUIRED)
find_program(GNURADIO_CONFIG_INFO gnuradio-config-info HINTS ${Gnuradio_DIR}/../../../bin REQUIRED)
execute_process(COMMAND ${GNURADIO_CONFIG_INFO} --pybind OUTPUT_VARIABLE wanted ERROR_QUIET)
string(REGEX MATCH "[0-9]+\\.[0-9]+" wanted "${wanted}")
if(wanted AND NOT wanted VERSION_EQUAL "${pybind11_VERSION_MAJOR}.${pybind11_VERSION_MINOR}")
  message(FATAL_ERROR
    "GNU Radio was built with pybind11 ${wanted}, but ${pybind11_DIR} has ${pybind11_VERSION}: "
    "the import would fail with 'unknown base type gr::block'. Install pybind11 ${wanted} "
    "(Debian, Ubuntu: pybind11-dev) and name its CMake folder with -Dpybind11_DIR=...")
endif()
