treefield_sources(dispatch.cpp)
