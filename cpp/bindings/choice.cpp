#include <algorithm>
#include <optional>

#include "bindings/common.hpp"
#include "choice/cells.hpp"
#include "choice/lattices.hpp"
#include "choice/local_scale.hpp"
#include "choice/neighbours.hpp"

namespace treefield::bindings {

namespace {

using choice::Offset;
using choice::Pixel;
using choice::Windows;

using Strided = py::array_t<double, py::array::forcecast | kAligned>;
using Pair = std::array<int, 2>;

constexpr py::ssize_t kMostPixels = 1 << 28;  // of a sample, and along a side of an image

Windows windows_of(const Array<double>& values) {
  require(values.ndim() == 3 && values.size() > 0 && values.size() <= kMostPixels,
          "windows have a bad shape");
  const auto side = [&](int axis) { return static_cast<int>(values.shape(axis)); };
  return {values.data(), side(0), side(1), side(2)};
}

// The argument is replaced by a copy unless its rows are contiguous.
ConstMatrixView matrix_of(Strided& image) {
  require(image.ndim() == 2 && image.size() > 0 && std::max(image.shape(0), image.shape(1)) <= kMostPixels,
          "an image has a bad shape");
  if (image.strides(1) != sizeof(double)) image = Array<double>(image);
  return {image.data(), static_cast<int>(image.shape(0)), static_cast<int>(image.shape(1)),
          image.strides(0) / static_cast<py::ssize_t>(sizeof(double))};
}

// Single precision is read as it is. Anything else is replaced by a copy in double precision if need be.
choice::Image image_of(py::array& image) {
  const bool single = py::isinstance<py::array_t<float>>(image) && image.ndim() == 2 && image.size() > 0 &&
                      std::max(image.shape(0), image.shape(1)) <= kMostPixels &&
                      image.strides(1) == sizeof(float) && (image.flags() & kAligned);
  if (single) {
    return {image.data(), true, static_cast<int>(image.shape(0)), static_cast<int>(image.shape(1)),
            image.strides(0) / static_cast<py::ssize_t>(sizeof(float))};
  }
  Strided values(image);
  const ConstMatrixView view = matrix_of(values);
  image = values;
  return {values.data(), false, view.rows, view.cols,
          values.strides(0) / static_cast<py::ssize_t>(sizeof(double))};
}

template <typename T>
std::span<const T> below(const Array<T>& numbers, py::ssize_t end) {
  const std::span<const T> all(numbers.data(), numbers.size());
  if (!all.empty()) {
    const auto [low, high] = std::minmax_element(all.begin(), all.end());
    require(*low >= 0 && *high < end, "number out of range");
  }
  return all;
}

template <typename T>
Array<T> array_of(const std::vector<T>& values) {
  return Array<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

choice::Lattice lattice_of(const Windows& windows, const Array<std::int64_t>& corners, int step, Pair first) {
  require(corners.size() == 2 * windows.count && step > 0 && step <= kMostPixels, "a bad lattice");
  return {below(corners, kMostPixels).data(), step, first[0], first[1]};
}

Array<Pixel> z_order(const Array<double>& values, const Array<std::int64_t>& corners, int step, Pair first) {
  const Windows windows = windows_of(values);
  const choice::Lattice lattice = lattice_of(windows, corners, step, first);
  std::vector<Pixel> pixels;
  run_released(1, py::none(), [&](Run&) { pixels = choice::z_order(windows, lattice); });
  return array_of(pixels);
}

py::tuple count_quarters(const Array<double>& values, const Array<std::int64_t>& corners, int step,
                         Pair first) {
  const Windows windows = windows_of(values);
  const choice::Lattice lattice = lattice_of(windows, corners, step, first);
  std::array<std::int64_t, 4> counts{};
  run_released(1, py::none(), [&](Run&) { counts = choice::count_quarters(windows, lattice); });
  return py::make_tuple(counts[0], counts[1], counts[2], counts[3]);
}

py::tuple square_scatter(const Array<double>& values, int side, int step, const Array<std::int64_t>& tried) {
  const Windows windows = windows_of(values);
  const py::ssize_t span = py::ssize_t{side - 1} * step;
  require(side > 1 && side <= 16 && step > 0 && span < std::min(windows.rows, windows.columns),
          "no square fits");
  const auto ranks = below(tried, windows.count * (windows.rows - span) * (windows.columns - span));
  const int n = side * side - 1;
  Array<double> scatter({n, n});
  const MatrixView out(scatter.mutable_data(), n, n);
  int complete = 0;
  run_released(1, py::none(),
               [&](Run&) { complete = choice::square_scatter(windows, side, step, ranks, out); });
  return py::make_tuple(complete, scatter);
}

py::tuple index_lags(const Array<std::int64_t>& places) {
  require(places.ndim() == 2 && places.size() > 0 && places.size() * places.shape(1) <= kMostPixels,
          "groups have a bad shape");
  const int count = static_cast<int>(places.shape(0)), size = static_cast<int>(places.shape(1));
  Array<std::int32_t> index({count, size, size});
  std::int32_t* out = index.mutable_data();
  std::vector<std::int64_t> lags;
  run_released(1, py::none(), [&](Run&) { lags = choice::index_lags(places.data(), count, size, out); });
  return py::make_tuple(array_of(lags), index);
}

Array<double> describe_cells(py::array image, bool texture) {
  const choice::Image view = image_of(image);
  const auto cells = [](int length) { return (length + choice::kCellSide - 1) / choice::kCellSide; };
  Array<double> planes(
      {texture ? choice::kTexturePlanes : choice::kRangePlanes, cells(view.rows), cells(view.cols)});
  double* out = planes.mutable_data();
  run_released(1, py::none(), [&](Run&) { TREEFIELD_SELECT(describe_cells)(view, texture, out); });
  return planes;
}

// The observed pixels of some windows, from which missing ones are kriged.
class Observed {
 public:
  Observed(Array<double> values, int threads)
      : values_(std::move(values)),
        windows_(windows_of(values_)),
        threads_(threads),
        nearest_(new Offset[windows_.size()]) {
    run_released(threads_, py::none(),
                 [&](Run& run) { choice::find_nearest(windows_, nearest_.get(), run); });
  }

  Array<std::int32_t> nearest(const Array<Pixel>& pixels) const {
    Array<std::int32_t> offsets({pixels.size(), py::ssize_t{2}});
    std::int32_t* out = offsets.mutable_data();
    for (const Pixel pixel : below(pixels, windows_.size()))
      *out++ = nearest_[pixel].down, *out++ = nearest_[pixel].across;
    return offsets;
  }

  // Returns the largest lags among a target and its neighbours.
  Pair aim(const Array<Pixel>& pixels) {
    const auto targets = below(pixels, windows_.size());
    targets_.assign(targets.begin(), targets.end());
    neighbours_.resize(targets.size() * choice::kNeighbours);
    reach_ = {};
    run_released(threads_, py::none(), [&](Run& run) {
      reach_ = choice::find_neighbours(windows_, nearest_.get(), targets_, neighbours_.data(), run);
    });
    return reach_;
  }

  Array<std::int32_t> neighbours() const {
    return Array<std::int32_t>({static_cast<int>(targets_.size()), choice::kNeighbours, 2},
                               reinterpret_cast<const std::int32_t*>(neighbours_.data()));
  }

  // From other values with the same gaps, if they are given.
  Array<double> krige(const Array<double>& table, double noise,
                      const std::optional<Array<double>>& other) const {
    Windows windows = windows_;
    require(!other || other->size() == windows.size(), "the values do not suit the windows");
    if (other) windows.values = other->data();
    require(table.ndim() == 2 && table.shape(0) == reach_[0] + 1 && table.shape(1) == 2 * reach_[1] + 1,
            "the table does not suit the neighbours");
    Array<double> result({std::size_t{2}, targets_.size()});
    double* out = result.mutable_data();
    run_released(threads_, py::none(), [&](Run& run) {
      TREEFIELD_SELECT(krige_locally)(windows, targets_, neighbours_.data(),
                                      {table.data(), table.size(), reach_[1]}, noise, out,
                                      out + targets_.size(), run);
    });
    return result;
  }

 private:
  Array<double> values_;
  Windows windows_;
  int threads_;
  std::unique_ptr<Offset[]> nearest_;
  std::vector<Pixel> targets_;
  std::vector<Offset> neighbours_;
  Pair reach_{};
};

Array<double> scale_features(py::array image, double unit, const Array<Pixel>& pixels, int threads) {
  const choice::Surroundings around{image_of(image), 0, 0, 0, unit};
  const auto wanted = below(pixels, image.size());
  Array<double> features({pixels.size(), py::ssize_t{choice::kFeatures}});
  double* out = features.mutable_data();
  run_released(threads, py::none(),
               [&](Run& run) { TREEFIELD_SELECT(scale_features)(around, wanted, out, run); });
  return features;
}

void rescale(py::array image, Pair before, double centre, double unit, double first_knot, double knot_step,
             Strided coefficients, const Array<double>& ranges, Pair corner,
             py::array_t<double, kAligned> std, Strided noise, int threads) {
  const choice::Surroundings around{image_of(image), before[0], before[1], centre, unit};
  const choice::Powers powers{first_knot, knot_step, matrix_of(coefficients), ranges.data()};
  require(powers.coefficients.rows == 1 + choice::kFeatures && ranges.size() == 2 * choice::kFeatures,
          "a calibration has a bad shape");
  require(std.ndim() == 2 && (std.shape(1) == 1 || std.strides(1) == sizeof(double)), "std has a bad layout");
  const ConstMatrixView noises = matrix_of(noise);
  for (int axis = 0; axis < 2; ++axis) {
    require(before[axis] >= 0 && before[axis] < choice::kScaleCell && corner[axis] >= 0 &&
                corner[axis] + std.shape(axis) <= image.shape(axis) &&
                (noise.size() == 1 || noise.shape(axis) == std.shape(axis)),
            "the block does not lie in the image");
  }
  const MatrixView out(std.mutable_data(), static_cast<int>(std.shape(0)), static_cast<int>(std.shape(1)),
                       std.strides(0) / static_cast<py::ssize_t>(sizeof(double)));
  run_released(threads, py::none(), [&](Run& run) {
    TREEFIELD_SELECT(rescale)(around, powers, {corner[0], corner[1], out, noises}, run);
  });
}

}  // namespace

void bind_choice(py::module_ module) {
  module.attr("CELL") = choice::kCellSide;
  module.attr("SCALE_CELL") = choice::kScaleCell;
  module.attr("SCALE_REACH") = choice::kScaleReach;
  module.def("z_order", &z_order);
  module.def("count_quarters", &count_quarters);
  module.def("square_scatter", &square_scatter);
  module.def("index_lags", &index_lags);
  module.def("describe_cells", &describe_cells);
  module.def("scale_features", &scale_features);
  module.def("rescale", &rescale);
  py::class_<Observed>(module, "Observed")
      .def(py::init<Array<double>, int>())
      .def("nearest", &Observed::nearest)
      .def("aim", &Observed::aim)
      .def("neighbours", &Observed::neighbours)
      .def("krige", &Observed::krige, py::arg("table"), py::arg("noise"), py::arg("values") = py::none());
}

}  // namespace treefield::bindings
