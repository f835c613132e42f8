#include "resamplers/chains.h"

KERNEL metropolis(Work at, const float* weights, const int* rounds, int* ancestors, int n, int size) {
  int B = rounds[at.filter];
  if (!B) return;
  Chains chains(at, weights, n, size);
  chains.choose_own_index(n);
  for (int b = 0; b < B; b++) {
    vi32 j[CHAINS];  // all proposals first, so that their cache misses overlap
    EACH_CHAIN(c) j[c] = vi32(chains.own.below(n));
    EACH_CHAIN(c) chains.propose(c, j[c], gather(chains.w, j[c]));
  }
  chains.write(at, ancestors, size);
}
