#include <optional>

#include "bindings/levels.hpp"
#include "mar/gap_tree.hpp"
#include "mar/quadtree.hpp"

namespace treefield::bindings {
namespace {

using Strided = py::array_t<double, py::array::forcecast | kAligned>;
using Singles = py::array_t<float, kAligned>;
using Writable = py::array_t<double, py::array::c_style>;
using Flags = py::array_t<bool, py::array::forcecast>;
using Pair = std::pair<Index, Index>;

// A Window, and the arrays that it points into.
struct HeldWindow {
  HeldWindow(py::array mask, Strided noise, Strided offset, const std::vector<py::array>& images,
             const std::vector<std::pair<Strided, Strided>>& trend) {
    require(mask.ndim() == 2, "a plane must have two dimensions");
    window.height = mask.shape(0);
    window.width = mask.shape(1);
    window.mask = hold_image(mask);
    window.noise = hold(noise);
    window.offset = hold(offset);
    for (const py::array& image : images) window.images.push_back(hold_image(image));
    for (const auto& [first, second] : trend) window.trend.push_back({hold(first), hold(second)});
  }

  Image hold_image(const py::array& array) {
    return Singles::check_(array) ? Image{{}, hold(Singles(array))} : Image{hold(Strided(array)), {}};
  }

  template <typename T, int Options>
  BasicPlane<T> hold(const py::array_t<T, Options>& array) {
    constexpr Index size = sizeof(T);
    require(array.ndim() == 2 && array.shape(0) == window.height && array.shape(1) == window.width,
            "the planes of a window differ in shape");
    arrays.push_back(array);
    return {array.data(), array.strides(0) / size, array.strides(1) / size};
  }

  Window window;
  std::vector<py::array> arrays;
};

Quadtree make_tree(const Levels& levels, double noise_scale, double least_noise, double common_noise,
                   int single_levels) {
  const auto priors = checked<NodePrior>(levels);
  py::gil_scoped_release released;
  return Quadtree(priors, noise_scale, least_noise, common_noise, single_levels);
}

GapTree make_gap_tree(const Levels& levels, double noise, double tolerance, bool constant_trend,
                      int single_levels) {
  const auto forms = checked<NodeForm<double>>(levels);
  py::gil_scoped_release released;
  return GapTree(forms, noise, tolerance, constant_trend, single_levels);
}

Records records(const Array<double>& array, Index size) {
  require(array.ndim() == 3 && array.shape(2) == size, "the records do not fit this level");
  return {const_cast<double*>(array.data()), array.shape(0), array.shape(1), size};
}

template <typename Tree>
Tier pixel_tier(const Tree& tree, const HeldWindow& pixels, int level, Pair corner, Memo* memo) {
  require(level >= 0 && level < tree.levels(), "no such level");
  return {level, pixels.window.sets(), memo, &pixels.window, corner.first, corner.second, -1, {}};
}

template <typename Tree>
Tier message_tier(const Tree& tree, const Array<double>& messages, int sets, int bottom, int level,
                  Memo* memo) {
  require(bottom >= 0 && bottom < level && level < tree.levels() && sets >= 0, "no such levels");
  return {level, sets, memo, nullptr, 0, 0, bottom, records(messages, tree.message_size(bottom, sets))};
}

template <typename Tree>
void narrow(const Tree& tree, Tier& tier, const Narrowing& narrowing) {
  const Window& window = *tier.window;
  require(
      !(narrowing.unit > 0) || (window.images.size() == 1 && tier.level < tree.single_levels() &&
                                (window.trend.size() == 1 || (window.trend.empty() && narrowing.shift == 0))),
      "single precision is for one image, and a constant trend at most");
  tier.narrowing = narrowing;
}

Pair roots_above(const Tier& tier) {
  const int depth = tier.level - tier.bottom;
  return {((tier.messages.rows - 1) >> depth) + 1, ((tier.messages.cols - 1) >> depth) + 1};
}

template <typename Tree>
Array<double> send_up(const Tree& tree, const Tier& tier, Pair roots, int threads, py::handle progress) {
  const Index size = tree.message_size(tier.level, tier.sets);
  const Array<double> messages({roots.first, roots.second, size});
  const Records out = records(messages, size);
  run_released(threads, progress, [&](Run& run) { tree.up(tier, out, run); });
  return messages;
}

template <typename Tree>
Array<double> gather(const Tree& tree, const HeldWindow& pixels, int level, Pair corner, Pair roots,
                     Memo* memo, double unit, double farthest, int threads, py::handle progress) {
  Tier tier = pixel_tier(tree, pixels, level, corner, memo);
  narrow(tree, tier, {unit, 0, farthest});
  return send_up(tree, tier, roots, threads, progress);
}

template <typename Tree>
Array<double> merge(const Tree& tree, const Array<double>& messages, int sets, int bottom, int level,
                    Memo* memo, int threads) {
  const Tier tier = message_tier(tree, messages, sets, bottom, level, memo);
  return send_up(tree, tier, roots_above(tier), threads, py::none());
}

template <typename Tree>
Array<double> split(const Tree& tree, const Array<double>& messages, int sets, int bottom, int level,
                    const Array<double>& adjoints, bool variance, Memo* memo, int threads) {
  const Tier tier = message_tier(tree, messages, sets, bottom, level, memo);
  const Records above = records(adjoints, tree.adjoint_size(level, sets, variance));
  require(Pair{above.rows, above.cols} == roots_above(tier), "the adjoints do not cover the messages");
  const Index size = tree.adjoint_size(bottom, sets, variance);
  const Array<double> result({tier.messages.rows, tier.messages.cols, size});
  const Records below = records(result, size);
  run_released(threads, py::none(), [&](Run& run) { tree.down(tier, above, variance, nullptr, below, run); });
  return result;
}

// A Canvas, and the arrays that it points into.
struct HeldCanvas {
  Writable images;
  std::optional<Writable> variance;
  Pair corner;
  Array<double> rows, cols;
  bool solve, gaps_only;
  std::optional<Flags> wanted;
  double scale;
  double unit, shift;  // of a Narrowing
};

template <typename Tree>
void paint(const Tree& tree, const HeldWindow& pixels, int level, Pair corner, const Array<double>& adjoints,
           HeldCanvas& held, int share, const Array<double>& coefficients, const Array<double>& uncertainty,
           Memo* memo, int threads, py::handle progress) {
  const Window& window = pixels.window;
  const int terms = static_cast<int>(window.trend.size()), images = window.sets() - terms;
  require(held.images.ndim() == 3 && held.images.shape(0) == images,
          "the canvas needs a plane for each image");
  const Rectangle region{held.corner.first, held.corner.second, held.images.shape(1), held.images.shape(2)};
  BasicPlane<bool> wanted;
  if (held.wanted) {
    require(held.wanted->ndim() == 2 && held.wanted->shape(0) == window.height &&
                held.wanted->shape(1) == window.width,
            "the planes of a window differ in shape");
    wanted = {held.wanted->data(), held.wanted->strides(0), held.wanted->strides(1)};
  }
  const Canvas canvas{region,
                      held.images.mutable_data(),
                      held.variance ? held.variance->mutable_data() : nullptr,
                      held.solve,
                      view(coefficients),
                      view(uncertainty),
                      view(held.rows),
                      view(held.cols),
                      share,
                      held.gaps_only,
                      wanted,
                      held.scale};
  require(region.top >= 0 && region.left >= 0 && region.top + region.height <= window.height &&
              region.left + region.width <= window.width,
          "the canvas lies outside the window");
  require(!held.variance || (!held.solve && held.variance->size() == region.height * region.width),
          "the variance does not fit the canvas");
  require(canvas.coefficients.rows == terms && canvas.coefficients.cols == images &&
              canvas.uncertainty.rows == terms && canvas.uncertainty.cols == terms,
          "the trend does not fit the window");
  require(share >= 0 && share < canvas.rows.rows && canvas.cols.rows == canvas.rows.rows &&
              canvas.rows.cols == region.height && canvas.cols.cols == region.width,
          "the weights do not fit the canvas");
  Tier tier = pixel_tier(tree, pixels, level, corner, memo);
  narrow(tree, tier, {held.unit, held.shift});
  const bool variance = held.variance.has_value();
  require(!(held.unit > 0) || variance, "the way down in single precision gives the variance too");
  const Records above = records(adjoints, tree.adjoint_size(level, tier.sets, variance));
  run_released(threads, progress, [&](Run& run) { tree.down(tier, above, variance, &canvas, {}, run); });
}

template <typename Tree>
py::class_<Tree> bind_tree(py::module_ module, const char* name) {
  return py::class_<Tree>(module, name)
      .def("gather", &gather<Tree>)
      .def("merge", &merge<Tree>)
      .def("split", &split<Tree>)
      .def("paint", &paint<Tree>);
}

}  // namespace

void bind_image(py::module_ module) {
  using py::literals::operator""_a;
  py::class_<Memo>(module, "Memo").def(py::init<>());
  py::class_<HeldWindow>(module, "Window")
      .def(py::init<py::array, Strided, Strided, const std::vector<py::array>&,
                    const std::vector<std::pair<Strided, Strided>>&>(),
           "mask"_a, "noise"_a, "offset"_a, "images"_a, "trend"_a);
  py::class_<HeldCanvas>(module, "Canvas")
      .def(py::init<Writable, std::optional<Writable>, Pair, Array<double>, Array<double>, bool, bool,
                    std::optional<Flags>, double, double, double>(),
           "images"_a.noconvert(), "variance"_a.noconvert(), "corner"_a, "rows"_a, "cols"_a, "solve"_a,
           "gaps_only"_a, "wanted"_a, "scale"_a, "unit"_a, "shift"_a);
  bind_tree<Quadtree>(module, "Quadtree")
      .def(py::init(&make_tree), "levels"_a, "noise_scale"_a, "least_noise"_a, "common_noise"_a,
           "single_levels"_a)
      .def("least_pivot", [](const Quadtree& tree, int level) {
        require(level >= 0 && level < tree.levels(), "no such level");
        return tree.least_pivot(level);
      });
  bind_tree<GapTree>(module, "GapTree")
      .def(py::init(&make_gap_tree), "levels"_a, "noise"_a, "tolerance"_a, "constant_trend"_a,
           "single_levels"_a);
}

}  // namespace treefield::bindings
