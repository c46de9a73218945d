pybind11_add_module(_native NO_EXTRAS
  bindings/blocks.cc
  bindings/channel.cc
  bindings/codes.cc
  bindings/emulator.cc
  bindings/functions.cc
  bindings/link.cc
  bindings/module.cc
  bindings/words.cc)
target_include_directories(_native PRIVATE ${PROJECT_SOURCE_DIR}/lib)
target_compile_definitions(_native PRIVATE ${SUMCOMP_PYBIND11_DEFINITIONS}
  SUMCOMP_VERSION="${PROJECT_VERSION}" SUMCOMP_GNURADIO_VERSION="${Gnuradio_VERSION}")
target_compile_options(_native PRIVATE -O1) # glue only, and it builds much sooner
target_link_libraries(_native PRIVATE gnuradio-sumcomp gnuradio::gnuradio-fft)

set(contents __init__.py __main__.py _native.pyi py.typed common core tables blocks words link
             radio monitor emulator vectors service analysis simulator cli)

# The build tree holds an importable package: links to the sources, beside the extension.
set(staged ${PROJECT_BINARY_DIR}/python/gnuradio/sumcomp)
file(MAKE_DIRECTORY ${staged})
foreach(entry IN LISTS contents)
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/${entry} ${staged}/${entry} SYMBOLIC)
endforeach()
# Without this, a copy that is installed beside GNU Radio would hide the build.
file(WRITE ${staged}/../__init__.py "__path__ = __import__('pkgutil').extend_path(__path__, __name__)\n")

# A folder for PATH, on which a Simulator looks for the command.
set(interpreter ${Python_EXECUTABLE})
set(to_packages ../python)
configure_file(${PROJECT_SOURCE_DIR}/cmake/sumcomp.py.in ${PROJECT_BINARY_DIR}/bin/sumcomp @ONLY)

set(package ${SUMCOMP_PYTHONDIR}/gnuradio/sumcomp)
sumcomp_path_between(to_library ${package} ${SUMCOMP_LIBDIR})
if(APPLE)
  set(own_folder @loader_path)
else()
  set(own_folder $ORIGIN)
endif()
set_target_properties(_native PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${staged}
                      INSTALL_RPATH ${own_folder}/${to_library} INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS _native LIBRARY DESTINATION ${package})
install(DIRECTORY ./ DESTINATION ${package} FILES_MATCHING PATTERN *.py PATTERN *.pyi PATTERN py.typed
        PATTERN bindings EXCLUDE PATTERN common EXCLUDE PATTERN __pycache__ EXCLUDE)
# `common` is a link into the client's sources, and the installed package needs the files themselves.
install(DIRECTORY ../client/sumcomp_client/_common/ DESTINATION ${package}/common
        FILES_MATCHING PATTERN *.py PATTERN __pycache__ EXCLUDE)

if(SKBUILD)
  set(interpreter python) # pip puts the environment's own here
  set(to_packages "")
  set(bin ${SKBUILD_SCRIPTS_DIR})
else()
  sumcomp_path_between(to_packages ${CMAKE_INSTALL_BINDIR} ${SUMCOMP_PYTHONDIR})
  set(bin ${CMAKE_INSTALL_BINDIR})
endif()
configure_file(${PROJECT_SOURCE_DIR}/cmake/sumcomp.py.in sumcomp @ONLY)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/sumcomp DESTINATION ${bin})
