#include "bindings/common.hpp"

PYBIND11_MODULE(_core, module) {
  using namespace treefield::bindings;
  bind_simd(module.def_submodule("simd"));
  bind_fit(module.def_submodule("fit"));
  bind_choice(module.def_submodule("choice"));
  bind_stack(module.def_submodule("stack"));
  bind_realize(module.def_submodule("realize"));
  bind_image(module.def_submodule("image"));
  bind_mar(module.def_submodule("mar"));
  bind_mra(module.def_submodule("mra"));
  bind_design(module.def_submodule("design"));
  bind_points(module.def_submodule("points"));
}
