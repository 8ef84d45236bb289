#include "bindings/common.hpp"

namespace treefield::bindings {

void bind_mar(py::module_) {}

}  // namespace treefield::bindings
