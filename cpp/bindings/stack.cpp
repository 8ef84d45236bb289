#include <algorithm>
#include <cmath>
#include <optional>
#include <tuple>
#include <vector>

#include "bindings/common.hpp"
#include "stack/blur.hpp"
#include "stack/finish.hpp"
#include "stack/mixture.hpp"
#include "stack/pairs.hpp"
#include "stack/pyramid.hpp"
#include "stack/stencil.hpp"

namespace treefield::bindings {

namespace {

using Singles = Array<float>;

constexpr std::size_t kPixelsATask = 4096;

void require_images(const Singles& images) {
  require(images.ndim() == 3 && images.shape(1) > 0 && images.shape(2) > 0 &&
              std::max(images.shape(1), images.shape(2)) < (1 << 30),
          "images must be shaped (count, rows, columns)");
}

// Calls change(image, rows, columns, result) for each image.
template <typename Change>
Singles map_images(const Singles& images, Change&& change) {
  require_images(images);
  Singles results({images.shape(0), images.shape(1), images.shape(2)});
  const int rows = int(images.shape(1)), columns = int(images.shape(2));
  const std::size_t count = images.shape(0), size = std::size_t(rows) * columns;
  const float* from = images.data();
  float* to = results.mutable_data();
  run_released(1, py::none(), [&](Run& run) {
    run.for_each(count, [&](std::size_t i, int) { change(from + i * size, rows, columns, to + i * size); });
  });
  return results;
}

Singles fill_quickly(const Singles& images, int levels) {
  return map_images(images, [&](const float* image, int rows, int columns, float* filled) {
    TREEFIELD_SELECT(fill_by_pyramid)(image, rows, columns, levels, filled);
  });
}

// By a Gaussian of this standard deviation, which is cut off beyond the reach.
Singles blurred(const Singles& images, double width, int reach) {
  require(width > 0 && reach >= 0 && reach < 1024, "a blur needs a width and a reach");
  std::vector<float> weights;
  double total = -1;
  for (int k = 0; k <= reach; ++k)
    total += 2 * weights.emplace_back(std::exp(-0.5 * k * k / (width * width)));
  for (float& weight : weights) weight /= total;
  return map_images(images, [&](const float* image, int rows, int columns, float* result) {
    TREEFIELD_SELECT(blur)(image, rows, columns, weights, result);
  });
}

Singles combine(const Singles& images, const Singles& weights, int threads) {
  require_images(images);
  require(weights.size() == images.shape(0) * kStencil, "each image needs five weights");
  Singles sum({images.shape(1), images.shape(2)});
  const int count = int(images.shape(0)), rows = int(images.shape(1)), columns = int(images.shape(2));
  const float *from = images.data(), *factors = weights.data();
  float* to = sum.mutable_data();
  run_released(threads, py::none(), [&](Run& run) {
    run.for_each(rows, [&](std::size_t row, int) {
      TREEFIELD_SELECT(sum_stencils)(from, factors, count, rows, columns, int(row), to + row * columns);
    });
  });
  return sum;
}

// (2, rows, columns): the sum over the planes of the squared steps at each pixel, and their number.
Singles squared_steps(const std::vector<Singles>& planes, int threads) {
  require(!planes.empty() && planes[0].ndim() == 2 && planes[0].shape(1) < (1 << 30),
          "planes must be shaped (rows, columns)");
  const std::size_t rows = planes[0].shape(0), columns = planes[0].shape(1);
  std::vector<const float*> from;
  for (const Singles& plane : planes) {
    require(plane.size() == planes[0].size(), "the layers differ in size");
    from.push_back(plane.data());
  }
  Singles sums({py::ssize_t(2), planes[0].shape(0), planes[0].shape(1)});
  float* to = sums.mutable_data();
  run_released(threads, py::none(), [&](Run& run) {
    run.for_each(rows, [&](std::size_t row, int) {
      float *squares = to + row * columns, *counts = squares + rows * columns;
      std::fill_n(squares, columns, 0.0f);
      std::fill_n(counts, columns, 0.0f);
      for (const float* plane : from) {
        const float *line = plane + row * columns, *below = row + 1 < rows ? line + columns : nullptr;
        TREEFIELD_SELECT(add_squared_steps)(line, below, int(columns), squares, counts);
      }
    });
  });
  return sums;
}

Array<std::int64_t> pairs_in(const Array<bool>& usable, const std::vector<int>& lags,
                             const Array<double>& fractions) {
  const std::span<const double> places(fractions.data(), fractions.size());
  require(usable.ndim() == 2 && std::ranges::all_of(lags, [](int lag) { return lag > 0; }) &&
              std::ranges::is_sorted(places) &&
              (places.empty() || (places.front() >= 0 && places.back() < 1)),
          "pairs need a mask, positive lags, and fractions in order");
  std::vector<std::int64_t> pairs;
  run_released(1, py::none(), [&](Run&) {
    pairs = pixel_pairs(usable.data(), usable.shape(0), usable.shape(1), lags, places);
  });
  return Array<std::int64_t>({std::size_t{2}, pairs.size() / 2}, pairs.data());
}

Singles differences(const Singles& images, int shifted, const Array<std::int64_t>& pairs) {
  require_images(images);
  const int count = int(images.shape(0));
  const std::span<const std::int64_t> pixels(pairs.data(), pairs.size());
  const std::int64_t rows = images.shape(1), columns = images.shape(2);
  require(pairs.ndim() == 2 && pairs.shape(0) == 2 && shifted >= 0 && shifted <= count &&
              std::all_of(pixels.data(), pixels.data() + pixels.size(),
                          [&](std::int64_t pixel) { return pixel >= 0 && pixel < rows * columns; }),
          "the pairs do not fit the images");
  Singles result({py::ssize_t(count + (kStencil - 1) * shifted), pairs.shape(1)});
  float* to = result.mutable_data();
  run_released(1, py::none(),
               [&](Run&) { pair_differences(images.data(), count, rows, columns, shifted, pixels, to); });
  return result;
}

struct Layers {
  Mixture mixture;
  std::vector<const float*> planes;
  std::size_t pixels;
};

Layers checked(const std::vector<Singles>& planes, const Singles& means, const Singles& precisions,
               const Singles& log_priors, float softness) {
  const py::ssize_t n = py::ssize_t(planes.size());
  require(n > 0 && n <= kMostLayers, "a mixture has 1 to 32 layers");
  require(
      means.size() == n * kClasses && precisions.size() == n * n * kClasses && log_priors.size() == kClasses,
      "the mixture does not match the layers");
  Layers layers{{int(n), means.data(), precisions.data(), log_priors.data(), softness},
                {},
                std::size_t(planes[0].size())};
  for (const Singles& plane : planes) {
    require(plane.size() == planes[0].size(), "the layers differ in size");
    layers.planes.push_back(plane.data());
  }
  return layers;
}

template <typename Body>
void for_pixels(const Layers& layers, int threads, Body&& body) {
  run_released(threads, py::none(), [&](Run& run) {
    run.for_each((layers.pixels + kPixelsATask - 1) / kPixelsATask, [&](std::size_t task, int) {
      body(task * kPixelsATask, std::min((task + 1) * kPixelsATask, layers.pixels));
    });
  });
}

Singles mean_of_one(const std::vector<Singles>& planes, const Singles& means, const Singles& precisions,
                    const Singles& log_priors, int threads) {
  const Layers layers = checked(planes, means, precisions, log_priors, 1);
  Singles result(planes[0].size());
  float* to = result.mutable_data();
  for_pixels(layers, threads, [&](std::size_t first, std::size_t end) {
    TREEFIELD_SELECT(predict_mean)(layers.mixture, layers.planes.data(), first, end, to);
  });
  return result;
}

// The rows of the result: the mean, each further layer completed, one left for the caller, and the two
// variances.
Singles predict(const std::vector<Singles>& planes, const Singles& means, const Singles& precisions,
                const Singles& log_priors, float softness, int threads) {
  const Layers layers = checked(planes, means, precisions, log_priors, softness);
  const std::size_t count = planes.size();
  Singles result({py::ssize_t(count + 3), planes[0].size()});
  float* to = result.mutable_data();
  std::vector<float*> guessed;
  for (std::size_t i = 1; i < planes.size(); ++i) guessed.push_back(to + i * layers.pixels);
  const Prediction out{to, to + (count + 1) * layers.pixels, to + (count + 2) * layers.pixels,
                       guessed.data()};
  for_pixels(layers, threads, [&](std::size_t first, std::size_t end) {
    TREEFIELD_SELECT(predict_pixels)(layers.mixture, layers.planes.data(), first, end, out);
  });
  return result;
}

py::tuple moments(const std::vector<Singles>& planes, const Singles& means, const Singles& precisions,
                  const Singles& log_priors, float softness) {
  const Layers layers = checked(planes, means, precisions, log_priors, softness);
  const int n = layers.mixture.layers;
  Singles weights(kClasses), deviations({n, kClasses}), products({n, n, kClasses});
  for (Singles* sum : {&weights, &deviations, &products}) std::fill_n(sum->mutable_data(), sum->size(), 0.0f);
  const Moments sums{weights.mutable_data(), deviations.mutable_data(), products.mutable_data()};
  run_released(1, py::none(), [&](Run&) {
    TREEFIELD_SELECT(add_moments)(layers.mixture, layers.planes.data(), 0, layers.pixels, sums);
  });
  return py::make_tuple(weights, deviations, products);
}

using Guide = std::tuple<double, double, double, Singles, Singles>;

// Changes `filled`, and returns the errors, the gaps and perhaps the std.
template <typename T>
py::tuple finished(py::array_t<T, py::array::c_style> filled, const Array<double>& mean,
                   const Array<double>& std, const Array<double>& noise,
                   const std::optional<Array<bool>>& wanted, const std::optional<Guide>& guide,
                   std::array<double, 4> limits, bool denoise, bool with_std) {
  const py::ssize_t size = filled.size();
  const auto fitting = [&](const auto& array) {
    require(array.size() == size, "the images differ in size");
    return array.data();
  };
  const Estimated estimated{std::size_t(size), fitting(mean),
                            fitting(std),      noise.size() == 1 ? noise.data() : fitting(noise),
                            noise.size() == 1, wanted ? fitting(*wanted) : nullptr};
  Guided guided;
  if (guide) {
    const auto& [centre, scale, spread, values, growth] = *guide;
    guided = {centre, scale, spread, fitting(values), fitting(growth)};
  }
  const std::vector<py::ssize_t> shape(filled.shape(), filled.shape() + filled.ndim());
  Array<T> error(shape), field(with_std ? shape : std::vector<py::ssize_t>{0});
  Array<bool> gaps(shape);
  const Finished<T> out{filled.mutable_data(), error.mutable_data(), gaps.mutable_data(),
                        with_std ? field.mutable_data() : nullptr};
  run_released(1, py::none(), [&](Run&) {
    finish(estimated, guided, {limits[0], limits[1], limits[2], limits[3], denoise}, out);
  });
  return with_std ? py::tuple(py::make_tuple(error, gaps, field)) : py::tuple(py::make_tuple(error, gaps));
}

template <typename T>
void bind_finish(py::module_ module) {
  using py::literals::operator""_a;
  module.def("finish", &finished<T>, "filled"_a.noconvert(), "mean"_a, "std"_a, "noise"_a, "wanted"_a,
             "guide"_a, "limits"_a, "denoise"_a, "with_std"_a);
}

}  // namespace

void bind_stack(py::module_ module) {
  module.attr("CLASSES") = kClasses;
  module.def("fill_quickly", &fill_quickly);
  module.def("blur", &blurred);
  module.def("combine", &combine);
  module.def("squared_steps", &squared_steps);
  module.def("pixel_pairs", &pairs_in);
  module.def("differences", &differences);
  module.def("predict", &predict);
  module.def("predict_mean", &mean_of_one);
  module.def("moments", &moments);
  bind_finish<float>(module);
  bind_finish<double>(module);
}

}  // namespace treefield::bindings
