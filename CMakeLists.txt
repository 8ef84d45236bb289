cmake_minimum_required(VERSION 3.18...4.0)
project(treefield LANGUAGES CXX)

option(TREEFIELD_WERROR "Treat compiler warnings as errors" OFF)
option(TREEFIELD_CHECKS "Build the programs in tests/native, which need no Python, instead of the module" OFF)
set(TREEFIELD_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR MSVC)
  message(FATAL_ERROR "treefield needs GCC or Clang: its kernels use their vector extensions. "
                      "On Windows, set CXX=clang++ (or g++, of MinGW) and CMAKE_GENERATOR=Ninja.")
endif()
if(CMAKE_OSX_ARCHITECTURES MATCHES ";")
  message(FATAL_ERROR "treefield builds for one architecture at a time; set ARCHFLAGS to one")
endif()

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

include_directories(cpp)
add_compile_options(-Wall -Wextra -Wshadow -Wpedantic -fno-math-errno -ffp-contract=fast)
if(TREEFIELD_WERROR)
  add_compile_options(-Werror)
endif()
if(TREEFIELD_SANITIZE)
  add_compile_options(-fsanitize=${TREEFIELD_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer -g1 -O1)
  add_link_options(-fsanitize=${TREEFIELD_SANITIZE})
endif()

if(MINGW)
  add_link_options(-static)  # Python would not find the compiler's DLLs
endif()

find_package(Threads REQUIRED)
if(TREEFIELD_CHECKS)
  add_library(_core OBJECT)
else()
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
  # NO_EXTRAS leaves out link-time optimization, which would mix the instruction sets.
  pybind11_add_module(_core NO_EXTRAS)
  install(TARGETS _core DESTINATION treefield)
endif()
target_link_libraries(_core PRIVATE Threads::Threads)

# Narrowest first. Of an inline function that several objects hold, the linker keeps the first copy, so no
# caller ever reaches instructions wider than its own.
set(instruction_sets baseline)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ cstddef TREEFIELD_X86_64)
if(TREEFIELD_X86_64)
  list(APPEND instruction_sets avx2 avx512)
endif()
set(flags_avx2 -mavx2 -mfma)
if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # GCC spills wide vectors as if the stack were aligned for them, which on Windows it is not (GCC bug 54412).
  list(APPEND flags_avx2 -Wa,-muse-unaligned-vector-move)
endif()
set(flags_avx512 ${flags_avx2} -mavx512f -mavx512dq -mavx512vl -mprefer-vector-width=512)
foreach(isa IN LISTS instruction_sets)
  add_library(kernels_${isa} OBJECT)
  target_compile_definitions(kernels_${isa} PRIVATE TREEFIELD_ISA=${isa})
  target_compile_options(kernels_${isa} PRIVATE ${flags_${isa}})
  if(TREEFIELD_SANITIZE)
    # These checks pin every unrolled temporary to memory, and would take minutes for each file. Loads and stores are
    # still checked against the bounds of their allocation.
    target_compile_options(kernels_${isa} PRIVATE
      -fno-sanitize-address-use-after-scope -fno-sanitize=null,alignment,pointer-overflow,object-size)
  endif()
  target_link_libraries(_core PRIVATE kernels_${isa})
endforeach()

# Adds sources that are built once.
function(treefield_sources)
  target_sources(_core PRIVATE ${ARGN})
endfunction()

# Adds sources that are built once per instruction set (see cpp/simd/dispatch.hpp).
function(treefield_kernels)
  foreach(isa IN LISTS instruction_sets)
    target_sources(kernels_${isa} PRIVATE ${ARGN})
  endforeach()
endfunction()

foreach(folder simd parallel dense fit choice realize mar mra stack points design)
  add_subdirectory(cpp/${folder})
endforeach()
if(TREEFIELD_CHECKS)
  enable_testing()
  add_subdirectory(tests/native)
else()
  add_subdirectory(cpp/bindings)
endif()
