// Metropolis-C1, and with `every_round` Metropolis-C2.
#define SHARED_LINES
#include "resamplers/_shared/chains.h"

// ONE_RUN is the paper's PS128: a partition is one aligned run, which a CPU holds in registers.
template <bool ONE_RUN>
FN void walk(Work at, Chains& chains, int n, int B, int width, int count, int spacing, bool every_round) {
  Stream<u32> warp(at, PER_WARP, at.thread / WARP);
  int first[CHAINS], next[CHAINS];  // drawn a round ahead, to be prefetched
  UNROLL for (int c = 0; c < CHAINS; c++) next[c] = warp.below(count) * spacing;
  for (int b = 0; b < B; b++) {
    if (b == 0 || every_round) UNROLL for (int c = 0; c < CHAINS; c++) {
      first[c] = next[c], next[c] = warp.below(count) * spacing;
      prefetch(chains.w + next[c]), prefetch(chains.w + next[c] + WARP / 2);
    }
    vi32 inside[VECTORS];
    chains.below(ONE_RUN ? WARP : width, inside);
    EACH_VECTOR(v) {
      vi32 j = inside[v] + first[v / PARTS];
      if (!ONE_RUN) j = select(j >= n, j - n, j);
      chains.propose(v, j, ONE_RUN ? gather_in_warp(chains.w + first[v / PARTS], inside[v]) : gather(chains.w, j));
    }
  }
}

KERNEL partitioned(Work at, const float* weights, const int* rounds, int* ancestors, int n, int size,
                   int width, int count, int spacing, int every_round) {
  int B = rounds[at.filter];
  if (!B || idle(at)) return;
  vi32 choices[VECTORS];
  Chains chains(at, weights, n, size, choices);
  chains.choose_own_index(n);
  if (spacing == WARP) walk<true>(at, chains, n, B, width, count, WARP, every_round);
  else walk<false>(at, chains, n, B, width, count, spacing, every_round);
  chains.write(at, ancestors, size);
}
