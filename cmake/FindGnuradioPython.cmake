# Finds the Python that GNU Radio was built with, and GNURADIO_EXTENSION, its extension module.

# GNU Radio's own configuration has set PYTHON_EXECUTABLE. pip names its interpreter itself.
if(NOT Python_EXECUTABLE)
  set(Python_EXECUTABLE ${PYTHON_EXECUTABLE})
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)

# pip hides installed packages from a build through PYTHONPATH.
if(SKBUILD)
  set(without_pythonpath -E)
endif()
execute_process(
  COMMAND ${Python_EXECUTABLE} ${without_pythonpath}
          -c "from gnuradio.gr import gr_python; print(gr_python.__file__)"
  OUTPUT_VARIABLE GNURADIO_EXTENSION OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
if(NOT GNURADIO_EXTENSION AND NOT SKBUILD)
  message(FATAL_ERROR "${Python_EXECUTABLE} cannot import gnuradio. Name the interpreter "
                      "that can with -DPython_EXECUTABLE=..., such as /usr/bin/python3.")
endif()
