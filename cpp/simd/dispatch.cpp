#include "simd/dispatch.hpp"

#include <algorithm>
#include <array>
#include <stdexcept>

namespace treefield {
namespace {

constexpr std::array<const char*, 3> kNames = {"baseline", "avx2", "avx512"};

InstructionSet widest_supported() {
#if defined(__x86_64__)
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return InstructionSet::baseline;
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512vl");
  return avx512 ? InstructionSet::avx512 : InstructionSet::avx2;
#else
  return InstructionSet::baseline;
#endif
}

}  // namespace

std::atomic<InstructionSet> chosen_instruction_set{widest_supported()};

std::string active_instruction_set_name() { return kNames[static_cast<int>(active_instruction_set())]; }

std::vector<std::string> supported_instruction_sets() {
  return {kNames.begin(), kNames.begin() + static_cast<int>(widest_supported()) + 1};
}

void cap_instruction_set(const std::string& name) {
  const auto found = std::find(kNames.begin(), kNames.end(), name);
  if (found == kNames.end()) {
    throw std::invalid_argument("unknown instruction set '" + name + "'; use baseline, avx2 or avx512");
  }
  chosen_instruction_set = std::min(static_cast<InstructionSet>(found - kNames.begin()), widest_supported());
}

}  // namespace treefield
