// Chooses, at run time, among the builds of a kernel.
//
// A source listed in treefield_kernels() is compiled once per instruction set and puts its code in
// `namespace treefield::TREEFIELD_ISA`. Its header declares the entry points with TREEFIELD_DECLARE, and
// callers reach the active build with TREEFIELD_SELECT(name).
#pragma once

#include <atomic>
#include <string>
#include <vector>

namespace treefield {

enum class InstructionSet { baseline, avx2, avx512 };

extern std::atomic<InstructionSet> chosen_instruction_set;

inline InstructionSet active_instruction_set() {
  return chosen_instruction_set.load(std::memory_order_relaxed);
}
std::string active_instruction_set_name();

// The names of the sets that this CPU runs, narrowest first.
std::vector<std::string> supported_instruction_sets();

// Makes the widest supported set that is no wider than `name` the active one.
void cap_instruction_set(const std::string& name);

}  // namespace treefield

// Use inside namespace treefield.
#define TREEFIELD_DECLARE(...) \
  namespace baseline {         \
  __VA_ARGS__                  \
  }                            \
  namespace avx2 {             \
  __VA_ARGS__                  \
  }                            \
  namespace avx512 {           \
  __VA_ARGS__                  \
  }

#if defined(__x86_64__)
#define TREEFIELD_SELECT(name)                                                                              \
  (::treefield::active_instruction_set() == ::treefield::InstructionSet::avx512 ? ::treefield::avx512::name \
   : ::treefield::active_instruction_set() == ::treefield::InstructionSet::avx2                             \
       ? ::treefield::avx2::name                                                                            \
       : ::treefield::baseline::name)
#else
#define TREEFIELD_SELECT(name) (::treefield::baseline::name)
#endif
