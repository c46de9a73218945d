# A UHD device, type=sumcomp. UHD loads it as a module, so it stands alone, without GNU Radio.

set(sources air.cc chain.cc device.cc options.cc radio.cc rates.cc receiver.cc streamers.cc)
set(modules ${PROJECT_BINARY_DIR}/python/gnuradio/sumcomp/uhd_modules)

# A new UHD may change the classes from which the device derives, and that must not stop the rest
# from being built. So the sources are tried first, unless every warning is to be an error anyway.
list(TRANSFORM sources PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/)
if(NOT SUMCOMP_WERROR AND NOT SUMCOMP_FITTING_UHD STREQUAL "${UHD_VERSION} ${UHD_INCLUDE_DIRS}")
  set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
  set(folders ${PROJECT_SOURCE_DIR}/lib ${PROJECT_SOURCE_DIR}/include ${UHD_INCLUDE_DIRS})
  try_compile(SUMCOMP_FITS_UHD ${CMAKE_CURRENT_BINARY_DIR}/trial SOURCES ${sources}
              CMAKE_FLAGS "-DINCLUDE_DIRECTORIES=${folders}" LINK_LIBRARIES Boost::headers
              OUTPUT_VARIABLE output)
  if(NOT SUMCOMP_FITS_UHD)
    file(WRITE ${CMAKE_CURRENT_BINARY_DIR}/trial.log "${output}")
    file(REMOVE ${modules}/virtual_usrp.so)
    message(WARNING "No virtual USRP: it does not compile with UHD ${UHD_VERSION}. Real radios "
                    "work without it. Please send us ${CMAKE_CURRENT_BINARY_DIR}/trial.log")
    return()
  endif()
  set(SUMCOMP_FITTING_UHD "${UHD_VERSION} ${UHD_INCLUDE_DIRS}" CACHE INTERNAL "that was tried")
endif()

add_library(virtual_usrp MODULE ${sources} ../kernels/front_end.cc ../kernels/interpolation.cc)
target_include_directories(virtual_usrp PRIVATE .. ../../include)
target_include_directories(virtual_usrp SYSTEM PRIVATE ${UHD_INCLUDE_DIRS})
target_compile_options(virtual_usrp PRIVATE -ffp-contract=off -fno-math-errno)
target_link_libraries(virtual_usrp PRIVATE ${UHD_LIBRARIES} vector_paths Boost::headers)
set_target_properties(virtual_usrp PROPERTIES
  PREFIX "" SUFFIX .so CXX_VISIBILITY_PRESET hidden INSTALL_RPATH_USE_LINK_PATH ON
  LIBRARY_OUTPUT_DIRECTORY ${modules})
install(TARGETS virtual_usrp LIBRARY DESTINATION ${SUMCOMP_PYTHONDIR}/gnuradio/sumcomp/uhd_modules)
