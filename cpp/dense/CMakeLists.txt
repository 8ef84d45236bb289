treefield_kernels(kernels.cpp single_kernels.cpp orthogonal.cpp)
