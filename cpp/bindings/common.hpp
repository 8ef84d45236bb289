// What every binding file needs.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <stdexcept>

#include "parallel/run.hpp"

namespace treefield::bindings {

namespace py = pybind11;

inline constexpr int kAligned = py::detail::npy_api::NPY_ARRAY_ALIGNED_;

// An aligned, C-contiguous array; any other argument is converted by a copy.
template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast | kAligned>;

// Python validates users' input; this guards memory against a wrong internal call, with a ValueError.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// Calls work(run) with the GIL released. Ctrl-C stops it, and progress, unless None, is called with each
// increment that the work reports through run.advance().
template <typename Work>
void run_released(int threads, py::handle progress, Work&& work) {
  Run run(threads, [progress](std::size_t steps) {
    py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (steps > 0 && !progress.is_none()) progress(steps);
  });
  {
    py::gil_scoped_release released;
    work(run);
  }
  run.flush();
}

void bind_simd(py::module_ module);
void bind_fit(py::module_ module);
void bind_choice(py::module_ module);
void bind_stack(py::module_ module);
void bind_realize(py::module_ module);
void bind_image(py::module_ module);
void bind_mar(py::module_ module);
void bind_mra(py::module_ module);
void bind_design(py::module_ module);
void bind_points(py::module_ module);

}  // namespace treefield::bindings
