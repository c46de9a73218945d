# find_package(gnuradio-sumcomp) gives the target gnuradio::gnuradio-sumcomp.

include(CMakeFindDependencyMacro)
enable_language(C) # GNU Radio's configuration needs it
find_dependency(Gnuradio 3.10)
include("${CMAKE_CURRENT_LIST_DIR}/gnuradio-sumcompTargets.cmake")
