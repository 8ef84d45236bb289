treefield_sources(halving.cpp tree.cpp water_filling.cpp)
treefield_kernels(prediction.cpp stations.cpp)
