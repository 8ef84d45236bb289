treefield_sources(pool.cpp run.cpp)
