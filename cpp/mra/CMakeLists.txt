treefield_sources(graph.cpp patterns.cpp recursion.cpp density.cpp sampler.cpp)
treefield_kernels(blocks.cpp row_products.cpp)
