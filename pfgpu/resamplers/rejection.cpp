#include "resamplers/_shared/offsets.h"

// A chain's choice is the offset that it accepted, or -1 while it is still looking.
template <class Reach> FN void search(Chains& chains, int n) {
  vi32 looking = vi32{};
  EACH_VECTOR(v)
    looking |= chains.choice[v] = select(chains.uniform(v) < chains.weight[v], vi32{}, vi32{} - 1);
  while (any(looking < 0)) {
    int offset = chains.shared.below(n);
    looking = vi32{};
    Reach::read(chains, offset, n, [&](int v, vf32 w) INLINED {
      vi32 found = select(chains.uniform(v) < w, vi32{} + offset, vi32{} - 1);
      looking |= chains.choice[v] = select(chains.choice[v] < 0, found, chains.choice[v]);
    });
  }
  EACH_VECTOR(v) chains.choice[v] = Reach::index(chains.start[v], chains.choice[v], n);
}

// Filters with less than `least_mass` are left to Systematic, through `handed_over`.
KERNEL rejection(Work at, const float* weights, const int* rounds, int* ancestors, int n, int size,
                 const i64* mass, i64 least_mass, int* handed_over) {
  bool wanted = rounds[at.filter], uneven = mass[at.filter] < least_mass;
  if (at.thread == 0) handed_over[at.filter] = wanted && uneven;
  if (!wanted || uneven) return;
  vi32 choices[VECTORS];
  Chains chains(at, weights, n, size, choices);
  if (whole_warps(n, size)) search<Aligned>(chains, n);
  else search<Plain>(chains, n);
  chains.write(at, ancestors, size);
}
