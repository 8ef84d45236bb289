#include "bindings/common.hpp"

namespace treefield::bindings {

void bind_mra(py::module_) {}

}  // namespace treefield::bindings
