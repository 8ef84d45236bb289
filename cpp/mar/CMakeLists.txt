treefield_sources(sweeps.cpp full_nodes.cpp quadtree.cpp gap_sweeps.cpp sparse_leaves.cpp gap_tree.cpp)
treefield_kernels(pixels.cpp)
treefield_sources(node_tree.cpp node_prior.cpp node_smoother.cpp propagation.cpp)
