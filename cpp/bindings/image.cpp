#include "bindings/common.hpp"

namespace treefield::bindings {

void bind_image(py::module_) {}

}  // namespace treefield::bindings
