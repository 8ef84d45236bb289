treefield_kernels(kernels.cpp)
