#include <cstdlib>

#include "bindings/common.hpp"
#include "simd/dispatch.hpp"

namespace treefield::bindings {

void bind_simd(py::module_ module) {
  const char* cap = std::getenv("TREEFIELD_ISA");
  if (cap != nullptr && *cap != '\0') cap_instruction_set(cap);
  module.def("active", &active_instruction_set_name);
  module.def("supported", &supported_instruction_sets);
  module.def("cap", &cap_instruction_set, py::arg("name"));
}

}  // namespace treefield::bindings
