#include "mra/sampler.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <stdexcept>
#include <utility>

namespace treefield::mra {
namespace {

constexpr int kLeapFreedom = 8;  // even
constexpr double kWalkAcceptance = 0.25, kScatter = 1.5;

}  // namespace

// The standard distributions differ between libraries; these give the same draws everywhere.
double Sampler::Chain::uniform() { return (static_cast<double>(engine() >> 12) + 0.5) * 0x1p-52; }

double Sampler::Chain::normal() {
  const double radius = std::sqrt(-2 * std::log(uniform()));
  return radius * std::cos(2 * std::numbers::pi * uniform());
}

Sampler::Sampler(const Density& density, std::vector<double> mode, std::vector<double> covariance,
                 const std::vector<std::uint64_t>& seeds, Run& run)
    : density_(density),
      dimension_(density.dimension()),
      mean_(std::move(mode)),
      covariance_(std::move(covariance)),
      walk_scale_(2.38 / std::sqrt(static_cast<double>(dimension_))),
      chains_(seeds.size()) {
  factor_covariance();
  for (std::size_t c = 0; c < seeds.size(); ++c) {
    Chain& chain = chains_[c];
    chain.engine.seed(seeds[c]);
    for (int attempt = 8; attempt >= 0; --attempt) {
      chain.position = propose(chain, mean_, kScatter * attempt / 8);
      chain.current = density_(chain.position.data(), run);
      if (std::isfinite(chain.current.log_density[0])) break;
    }
    if (!std::isfinite(chain.current.log_density[0])) throw std::invalid_argument("the mode has no density");
  }
}

std::size_t Sampler::record_size() const { return dimension_ + 2 + chains_[0].current.forms.gram.size(); }

void Sampler::factor_covariance() {
  const std::size_t d = dimension_;
  root_.assign(d * d, 0);
  for (std::size_t i = 0; i < d; ++i) {
    for (std::size_t j = 0; j <= i; ++j) {
      double rest = covariance_[i * d + j];
      for (std::size_t m = 0; m < j; ++m) rest -= root_[i * d + m] * root_[j * d + m];
      root_[i * d + j] =
          j < i ? rest / root_[j * d + j] : std::sqrt(std::max(rest, 1e-12 * covariance_[i * d + i]));
    }
  }
}

std::vector<double> Sampler::propose(Chain& chain, const std::vector<double>& centre, double scale) const {
  std::vector<double> position = centre;
  for (std::size_t j = 0; j < dimension_; ++j) {
    const double shock = scale * chain.normal();
    for (std::size_t i = j; i < dimension_; ++i) position[i] += root_[i * dimension_ + j] * shock;
  }
  return position;
}

double Sampler::log_leap_density(const std::vector<double>& position) const {
  std::vector<double> white(dimension_);
  double distance = 0;
  for (std::size_t i = 0; i < dimension_; ++i) {
    double rest = position[i] - mean_[i];
    for (std::size_t j = 0; j < i; ++j) rest -= root_[i * dimension_ + j] * white[j];
    white[i] = rest / root_[i * dimension_ + i];
    distance += white[i] * white[i];
  }
  return -0.5 * static_cast<double>(kLeapFreedom + dimension_) * std::log1p(distance / kLeapFreedom);
}

void Sampler::step(Chain& chain, Run& run) const {
  run.checkpoint();
  const bool leap = chain.uniform() < leap_share_;
  std::vector<double> position;
  double log_ratio = 0;
  if (leap) {
    double chi_square = 0;
    for (int i = 0; i < kLeapFreedom / 2; ++i) chi_square -= 2 * std::log(chain.uniform());
    position = propose(chain, mean_, std::sqrt(kLeapFreedom / chi_square));
    log_ratio = log_leap_density(chain.position) - log_leap_density(position);
  } else {
    position = propose(chain, chain.position, walk_scale_);
  }
  Evaluation proposed = density_(position.data(), run);
  log_ratio += proposed.log_density[chain.model] - chain.current.log_density[chain.model];
  Tally& tally = leap ? chain.leaps : chain.walks;
  ++tally.tried;
  if (std::log(chain.uniform()) < log_ratio) {
    ++tally.accepted;
    chain.position = std::move(position);
    chain.current = std::move(proposed);
  }
  // The jump keeps the parameters (section 6.2). It is tried at half the steps: where the models agree, a
  // chain that always jumped would show only one of them after thinning.
  const auto& log_density = chain.current.log_density;
  if (std::log(2 * chain.uniform()) <
      std::min(0.0, log_density[1 - chain.model] - log_density[chain.model])) {
    chain.model = 1 - chain.model;
  }
  run.advance(1);
}

void Sampler::adapt(std::size_t steps, Run& run) {
  const std::size_t d = dimension_, size = record_size(), count = chains() * steps;
  for (Chain& chain : chains_) chain.walks = chain.leaps = {};
  std::vector<double> records(count * size);
  sample(steps, 1, records.data(), run);

  Tally walks{1, kWalkAcceptance}, leaps{1, 0};
  for (const Chain& chain : chains_) {
    walks = {walks.tried + chain.walks.tried, walks.accepted + chain.walks.accepted};
    leaps = {leaps.tried + chain.leaps.tried, leaps.accepted + chain.leaps.accepted};
  }
  walk_scale_ *= std::exp(2 * (walks.accepted / walks.tried - kWalkAcceptance));
  leap_share_ = std::clamp(3 * leaps.accepted / leaps.tried, 0.2, 0.8);

  // The new moments outweigh the old as far as the chains have moved: a walk takes about d steps to count.
  const double dimension = static_cast<double>(d), moves = leaps.accepted + walks.accepted / dimension;
  const double weight = moves / (moves + 5 * dimension), each = 1 / static_cast<double>(count);
  std::vector<double> centre(d);
  for (std::size_t r = 0; r < count; ++r) {
    for (std::size_t i = 0; i < d; ++i) centre[i] += each * records[r * size + i];
  }
  for (std::size_t i = 0; i < d; ++i) mean_[i] += weight * (centre[i] - mean_[i]);
  for (double& entry : covariance_) entry *= 1 - weight;
  for (std::size_t r = 0; r < count; ++r) {
    const double* const position = &records[r * size];
    for (std::size_t i = 0; i < d; ++i) {
      for (std::size_t j = 0; j <= i; ++j) {
        covariance_[i * d + j] += weight * each * (position[i] - mean_[i]) * (position[j] - mean_[j]);
      }
    }
  }
  factor_covariance();
}

void Sampler::sample(std::size_t draws, std::size_t thin, double* records, Run& run) {
  const std::size_t size = record_size();
  run.for_each(chains(), [&](std::size_t c, int) {
    Chain& chain = chains_[c];
    for (std::size_t draw = 0; draw < draws; ++draw) {
      for (std::size_t i = 0; i < thin; ++i) step(chain, run);
      double* to =
          std::copy(chain.position.begin(), chain.position.end(), records + (c * draws + draw) * size);
      *to++ = chain.model;
      *to++ = chain.current.precision;
      std::copy(chain.current.forms.gram.begin(), chain.current.forms.gram.end(), to);
    }
  });
}

}  // namespace treefield::mra
