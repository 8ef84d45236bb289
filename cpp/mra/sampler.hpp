// Adaptive Metropolis-Hastings with several chains, and reversible jumps between two models.
//
// A step is either a random walk or an independent draw from a Student's t fitted to the posterior. Both are
// learnt from all chains during the warm-up, and are fixed after it.
#pragma once

#include <cstdint>
#include <random>
#include <vector>

#include "mra/density.hpp"

namespace treefield::mra {

class Sampler {
 public:
  // The chains start scattered around `mode`, which must have a positive density.
  Sampler(const Density& density, std::vector<double> mode, std::vector<double> covariance,
          const std::vector<std::uint64_t>& seeds, Run& run);

  std::size_t chains() const { return chains_.size(); }

  // The numbers in a record: the coordinates, the model, the precision, then the Gram matrix.
  std::size_t record_size() const;

  // Takes `steps` steps in each chain, and refits the proposals to them.
  void adapt(std::size_t steps, Run& run);

  void sample(std::size_t draws, std::size_t thin,
              double* records,  // (chains, draws, record_size), written
              Run& run);

 private:
  struct Tally {
    double tried = 0, accepted = 0;
  };

  struct Chain {
    std::mt19937_64 engine;
    std::vector<double> position;
    Evaluation current;
    int model = 0;
    Tally walks, leaps;

    double uniform();
    double normal();
  };

  void step(Chain& chain, Run& run) const;
  std::vector<double> propose(Chain& chain, const std::vector<double>& centre, double scale) const;
  double log_leap_density(const std::vector<double>& position) const;
  void factor_covariance();

  const Density& density_;
  std::size_t dimension_;
  std::vector<double> mean_, covariance_, root_;
  double walk_scale_, leap_share_ = 0.5;
  std::vector<Chain> chains_;
};

}  // namespace treefield::mra
