#include "resamplers/offsets.h"

// A chain's choice is the offset that it accepted, or -1 while it is still looking.
template <class Reach> FN void search(Chains& chains, int n) {
  vi32 looking = vi32{};
  EACH_CHAIN(c)
    looking |= chains.choice[c] = select(unit(chains.own.next()) < chains.weight[c], vi32{}, vi32{} - 1);
  while (any(looking < 0)) {
    int offset = chains.shared.below(n);
    looking = vi32{};
    Reach::read(chains, offset, n, [&](int c, vf32 w) INLINED {
      vi32 found = select(unit(chains.own.next()) < w, vi32{} + offset, vi32{} - 1);
      looking |= chains.choice[c] = select(chains.choice[c] < 0, found, chains.choice[c]);
    });
  }
  EACH_CHAIN(c) chains.choice[c] = Reach::index(chains.start[c], chains.choice[c], n);
}

// Filters with less than `least_mass` are left to Systematic, through `handed_over`.
KERNEL rejection(Work at, const float* weights, const int* rounds, int* ancestors, int n, int size,
                 const i64* mass, i64 least_mass, int* handed_over) {
  bool wanted = rounds[at.filter], uneven = mass[at.filter] < least_mass;
  if (at.thread == 0) handed_over[at.filter] = wanted && uneven;
  if (!wanted || uneven) return;
  Chains chains(at, weights, n, size);
  if (whole_warps(n, size)) search<Aligned>(chains, n);
  else search<Plain>(chains, n);
  chains.write(at, ancestors, size);
}
