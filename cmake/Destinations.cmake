# Where things are installed, relative to the prefix.

include(GNUInstallDirs)

if(SKBUILD)
  # A wheel keeps the library inside the package.
  set(SUMCOMP_PYTHONDIR .)
  set(SUMCOMP_LIBDIR gnuradio/sumcomp)
  set(SUMCOMP_DATADIR ${SKBUILD_DATA_DIR}/share)
else()
  set(SUMCOMP_LIBDIR ${CMAKE_INSTALL_LIBDIR})
  set(SUMCOMP_DATADIR ${CMAKE_INSTALL_DATADIR})
  if(NOT SUMCOMP_PYTHONDIR) # -DSUMCOMP_PYTHONDIR=... overrides it
    execute_process(
      COMMAND ${Python_EXECUTABLE} ${CMAKE_CURRENT_LIST_DIR}/python_dir.py ${CMAKE_INSTALL_PREFIX}
      OUTPUT_VARIABLE SUMCOMP_PYTHONDIR OUTPUT_STRIP_TRAILING_WHITESPACE)
  endif()
endif()

# The path from one installed folder to another, so that a prefix can be moved.
function(sumcomp_path_between result from to)
  get_filename_component(from ${from} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
  get_filename_component(to ${to} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
  file(RELATIVE_PATH path ${from} ${to})
  set(${result} "${path}" PARENT_SCOPE)
endfunction()
