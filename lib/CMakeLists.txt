add_subdirectory(kernels)

add_library(gnuradio-sumcomp SHARED
  channel_nodes.cc
  checked_block.cc
  code_families.cc
  function_user.cc
  mac_channel.cc
  nomographic.cc
  payload_store.cc
  ring_code.cc
  stream_blocks.cc
  kernels/basis.cc
  kernels/channel.cc
  kernels/combining.cc
  kernels/decoding.cc
  kernels/detector.cc
  kernels/draw.cc
  kernels/ends.cc
  kernels/front_end.cc
  kernels/gain_process.cc
  kernels/interpolation.cc
  kernels/ldpc.cc
  kernels/ldpc_parity.cc
  kernels/levels.cc
  kernels/mapper.cc
  kernels/ofdm.cc
  kernels/parity.cc
  kernels/payload_modem.cc
  kernels/posterior.cc
  kernels/propagation.cc
  kernels/recipe.cc
  kernels/reed_solomon.cc
  kernels/reed_solomon_parity.cc
  kernels/sum_set.cc
  kernels/word_codec.cc)
target_include_directories(gnuradio-sumcomp PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_compile_features(gnuradio-sumcomp PUBLIC cxx_std_17)
target_compile_options(gnuradio-sumcomp PRIVATE -ffp-contract=off -fno-math-errno)
target_link_libraries(gnuradio-sumcomp
  PUBLIC gnuradio::gnuradio-runtime
  PRIVATE gnuradio::gnuradio-fec gnuradio::gnuradio-fft $<BUILD_INTERFACE:vector_paths>)
set_target_properties(gnuradio-sumcomp PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)

if(SKBUILD)
  install(TARGETS gnuradio-sumcomp LIBRARY DESTINATION ${SUMCOMP_LIBDIR})
  return()
endif()

# SOVERSION is the last release that changed the public headers, so compiled programs keep running.
set_target_properties(gnuradio-sumcomp PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 1.1)
set(config_dir ${SUMCOMP_LIBDIR}/cmake/gnuradio-sumcomp)
include(CMakePackageConfigHelpers)
write_basic_package_version_file(gnuradio-sumcompConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(TARGETS gnuradio-sumcomp EXPORT gnuradio-sumcompTargets LIBRARY DESTINATION ${SUMCOMP_LIBDIR})
install(EXPORT gnuradio-sumcompTargets NAMESPACE gnuradio:: DESTINATION ${config_dir})
install(FILES ../cmake/gnuradio-sumcompConfig.cmake ${CMAKE_CURRENT_BINARY_DIR}/gnuradio-sumcompConfigVersion.cmake
        DESTINATION ${config_dir})
install(DIRECTORY ../include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
