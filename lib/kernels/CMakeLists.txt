# The per-sample loops, once for each vector path. They need no library, so this folder
# also builds alone for another architecture.

function(add_vector_path name)
  add_library(loops_${name} OBJECT loops.cc)
  target_include_directories(loops_${name} PRIVATE ../../include)
  # No fused multiply-add: it would make the paths round differently.
  target_compile_options(loops_${name} PRIVATE -O3 -ffp-contract=off -fno-math-errno ${ARGN})
  target_sources(vector_paths INTERFACE $<TARGET_OBJECTS:loops_${name}>)
endfunction()

add_library(vector_paths INTERFACE)
target_sources(vector_paths INTERFACE ${CMAKE_CURRENT_SOURCE_DIR}/dispatch.cc)

add_vector_path(generic -fno-tree-vectorize -fno-tree-slp-vectorize)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64)$")
  add_vector_path(avx2 -mavx2 -DSUMCOMP_AVX2)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)$")
  add_vector_path(neon -DSUMCOMP_NEON)
endif()
