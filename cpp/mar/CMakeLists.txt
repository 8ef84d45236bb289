treefield_sources(sweeps.cpp pixels.cpp quadtree.cpp)
treefield_sources(node_tree.cpp node_prior.cpp node_smoother.cpp propagation.cpp)
