treefield_sources(halving.cpp tree.cpp water_filling.cpp)
treefield_kernels(stations.cpp)
