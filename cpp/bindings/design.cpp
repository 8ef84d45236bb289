#include "bindings/common.hpp"

namespace treefield::bindings {

void bind_design(py::module_) {}

}  // namespace treefield::bindings
