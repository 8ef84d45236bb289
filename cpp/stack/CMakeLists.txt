treefield_kernels(blur.cpp mixture.cpp pyramid.cpp stencil.cpp)
treefield_sources(finish.cpp pairs.cpp)

# The mixture's vectors are wider than the baseline's registers, and never leave their file.
set_source_files_properties(mixture.cpp TARGET_DIRECTORY _core PROPERTIES COMPILE_OPTIONS -Wno-psabi)
