#include "resamplers/_shared/chains.h"

KERNEL metropolis(Work at, const float* weights, const int* rounds, int* ancestors, int n, int size) {
  int B = rounds[at.filter];
  if (!B) return;
  vi32 choices[VECTORS];
  Chains chains(at, weights, n, size, choices);
  chains.choose_own_index(n);
  for (int b = 0; b < B; b++) {
    vi32 j[VECTORS];  // all proposals first, so that their cache misses overlap
    chains.below(n, j);
    EACH_VECTOR(v) chains.propose(v, j[v], gather(chains.w, j[v]));
  }
  chains.write(at, ancestors, size);
}
