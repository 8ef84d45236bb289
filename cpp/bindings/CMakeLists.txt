treefield_sources(module.cpp simd.cpp image.cpp mar.cpp mra.cpp design.cpp)
