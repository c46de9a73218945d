cmake_minimum_required(VERSION 3.18)
project(two_nodes CXX)

find_package(gnuradio-sumcomp REQUIRED)
find_package(Gnuradio REQUIRED COMPONENTS blocks)

add_executable(two_nodes two_nodes.cc)
target_link_libraries(two_nodes gnuradio::gnuradio-sumcomp gnuradio::gnuradio-blocks)
