# Compares the vector paths. It needs no GNU Radio, so it also builds for another architecture.
cmake_minimum_required(VERSION 3.18)
project(compare_paths CXX)
set(CMAKE_CXX_STANDARD 17)
add_compile_options(-Wall -Wextra -Werror)

add_subdirectory(../../lib/kernels kernels)
add_executable(compare_paths compare_paths.cc)
target_include_directories(compare_paths PRIVATE ../../include ../../lib/kernels)
target_compile_options(compare_paths PRIVATE -ffp-contract=off)
target_link_libraries(compare_paths PRIVATE vector_paths)
