treefield_sources(sweeps.cpp pixels.cpp quadtree.cpp)
