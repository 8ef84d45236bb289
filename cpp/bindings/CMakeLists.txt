set(sources module.cpp simd.cpp fit.cpp choice.cpp stack.cpp realize.cpp image.cpp mar.cpp mra.cpp design.cpp
            points.cpp)
treefield_sources(${sources})

# The bindings hold no hot loops, and optimizing them fully would take half of the build.
set_source_files_properties(${sources} TARGET_DIRECTORY _core PROPERTIES COMPILE_OPTIONS -O1)
if(TREEFIELD_SANITIZE)
  set_source_files_properties(${sources} TARGET_DIRECTORY _core PROPERTIES COMPILE_OPTIONS -O0)
endif()
