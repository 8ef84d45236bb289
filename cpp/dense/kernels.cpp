#include "simd/vec.hpp"
