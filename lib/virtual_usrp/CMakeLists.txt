# A UHD device, type=sumcomp. UHD loads it as a module, so it stands alone, without GNU Radio.

add_library(virtual_usrp MODULE air.cc chain.cc device.cc options.cc radio.cc rates.cc receiver.cc
            streamers.cc ../kernels/front_end.cc ../kernels/interpolation.cc)
target_include_directories(virtual_usrp PRIVATE .. ../../include)
target_include_directories(virtual_usrp SYSTEM PRIVATE ${UHD_INCLUDE_DIRS})
target_compile_options(virtual_usrp PRIVATE -ffp-contract=off -fno-math-errno)
target_link_libraries(virtual_usrp PRIVATE ${UHD_LIBRARIES} vector_paths Boost::headers)
set_target_properties(virtual_usrp PROPERTIES
  PREFIX "" SUFFIX .so CXX_VISIBILITY_PRESET hidden INSTALL_RPATH_USE_LINK_PATH ON
  LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/python/gnuradio/sumcomp/uhd_modules)
install(TARGETS virtual_usrp LIBRARY DESTINATION ${SUMCOMP_PYTHONDIR}/gnuradio/sumcomp/uhd_modules)
