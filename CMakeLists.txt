cmake_minimum_required(VERSION 3.18)
project(gr-sumcomp VERSION 1.3.0 LANGUAGES CXX C
        DESCRIPTION "Digital over-the-air computation for GNU Radio")

option(SUMCOMP_WERROR "Treat compiler warnings as errors" OFF)
option(SUMCOMP_VIRTUAL_USRP "Build the UHD device type=sumcomp, where UHD has its headers" ON)
option(SUMCOMP_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

add_compile_options(-Wall -Wextra $<$<BOOL:${SUMCOMP_WERROR}>:-Werror>)
if(SUMCOMP_SANITIZE)
  add_compile_options(-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all -g1)
  add_link_options(-fsanitize=address,undefined)
endif()

find_package(Gnuradio 3.10 REQUIRED COMPONENTS blocks fec fft)
include(cmake/FindGnuradioPython.cmake)
include(cmake/MatchPybind11.cmake)
include(cmake/Destinations.cmake)

add_subdirectory(lib)
add_subdirectory(python/sumcomp)

if(SUMCOMP_VIRTUAL_USRP)
  find_package(UHD 4.1 QUIET)
  if(UHD_FOUND AND EXISTS "${UHD_INCLUDE_DIRS}/uhd/device.hpp")
    add_subdirectory(lib/virtual_usrp)
  else()
    message(STATUS "No virtual USRP: UHD's headers are missing (Debian, Ubuntu: libuhd-dev)")
  endif()
endif()

install(DIRECTORY grc/ DESTINATION ${SUMCOMP_DATADIR}/gnuradio/grc/blocks)
install(DIRECTORY examples/ DESTINATION ${SUMCOMP_DATADIR}/gnuradio/examples/sumcomp
        PATTERN __pycache__ EXCLUDE)
if(NOT SKBUILD)
  install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR})
  install(FILES README.md CHANGELOG.md LICENSE CITATION.cff DESTINATION ${CMAKE_INSTALL_DOCDIR})
  include(cmake/DebianPackage.cmake)
endif()
