# Two pybind11 extensions share their types only if they have the same internals key, such as
# __pybind11_internals_v4_gcc_libstdcpp_cxxabi1017__. With another key than GNU Radio's, ours would
# build well and then fail at import. Many releases of pybind11 have the same key.

find_package(pybind11 CONFIG REQUIRED)

function(internals_key_of binary result)
  file(STRINGS ${binary} found REGEX "__pybind11_internals_v[0-9]")
  string(REGEX MATCH "__pybind11_internals_v[a-z0-9_]+" key "${found}")
  set(${result} "${key}" PARENT_SCOPE)
endfunction()

function(our_internals_key prologue result)
  set(probe ${PROJECT_BINARY_DIR}/CMakeFiles/pybind11_key)
  file(WRITE ${probe}.cc "${prologue}#include <pybind11/detail/internals.h>\nconst char* key = PYBIND11_INTERNALS_ID;\n")
  set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
  try_compile(compiled ${probe} ${probe}.cc COPY_FILE ${probe}.a OUTPUT_VARIABLE log
              CMAKE_FLAGS "-DINCLUDE_DIRECTORIES=${pybind11_INCLUDE_DIR};${Python_INCLUDE_DIRS}")
  if(NOT compiled)
    message(FATAL_ERROR "pybind11 ${pybind11_VERSION} does not compile with this Python:\n${log}")
  endif()
  internals_key_of(${probe}.a key)
  set(${result} "${key}" PARENT_SCOPE)
endfunction()

if(NOT GNURADIO_EXTENSION)
  return() # `sumcomp doctor` explains a mismatch later
endif()
internals_key_of(${GNURADIO_EXTENSION} theirs)
our_internals_key("" ours)
if(NOT theirs OR ours STREQUAL theirs)
  return()
endif()

# conda-forge builds GNU Radio with a key that names no compiler, so that any compiler can match it.
our_internals_key("#define PYBIND11_COMPILER_TYPE \"\"\n#define PYBIND11_BUILD_ABI \"\"\n" nameless)
if(nameless STREQUAL theirs)
  set(SUMCOMP_PYBIND11_DEFINITIONS PYBIND11_COMPILER_TYPE="" PYBIND11_BUILD_ABI="")
  return()
endif()

# GCC and Clang lay out classes alike, in all these versions of their ABI, though the key tells them
# apart. So where only they differ, we take GNU Radio's names for them.
set(parts "^(.+)(_gcc|_clang)(_libstdcpp|_libcpp)(_cxxabi10[0-9][0-9])__$")
string(REGEX REPLACE ${parts} "\\1\\3" our_layout ${ours})
string(REGEX REPLACE ${parts} "\\1\\3" their_layout ${theirs})
if(our_layout STREQUAL their_layout AND theirs MATCHES ${parts})
  set(SUMCOMP_PYBIND11_DEFINITIONS
      PYBIND11_COMPILER_TYPE="${CMAKE_MATCH_2}" PYBIND11_BUILD_ABI="${CMAKE_MATCH_4}")
  return()
endif()

message(FATAL_ERROR
  "pybind11 ${pybind11_VERSION} in ${pybind11_DIR} has the key ${ours}, but GNU Radio has ${theirs}: "
  "the import would fail with 'unknown base type gr::block'. Install the version that "
  "`gnuradio-config-info --pybind` prints (Debian, Ubuntu: pybind11-dev), and name its CMake folder "
  "with -Dpybind11_DIR=...")
