// Metropolis-C1, and with `every_round` Metropolis-C2.
#include "resamplers/chains.h"

// ONE_RUN is the paper's PS128: a partition is one aligned run, which a CPU holds in registers.
template <bool ONE_RUN>
FN void walk(Work at, Chains& chains, int n, int B, int width, int count, int spacing, bool every_round) {
  Stream<u32> warp(at, PER_WARP, at.thread / WARP);
  int first[CHAINS], next[CHAINS];  // drawn a round ahead, to be prefetched
  EACH_CHAIN(c) next[c] = warp.below(count) * spacing;
  for (int b = 0; b < B; b++) {
    if (b == 0 || every_round) EACH_CHAIN(c) {
      first[c] = next[c], next[c] = warp.below(count) * spacing;
      prefetch(chains.w + next[c]), prefetch(chains.w + next[c] + WARP / 2);
    }
    vi32 inside[CHAINS];
    EACH_CHAIN(c) inside[c] = vi32(chains.own.below(ONE_RUN ? WARP : width));
    EACH_CHAIN(c) {
      vi32 j = inside[c] + first[c];
      if (!ONE_RUN) j = select(j >= n, j - n, j);
      chains.propose(c, j, ONE_RUN ? gather_in_warp(chains.w + first[c], inside[c]) : gather(chains.w, j));
    }
  }
}

KERNEL partitioned(Work at, const float* weights, const int* rounds, int* ancestors, int n, int size,
                   int width, int count, int spacing, int every_round) {
  int B = rounds[at.filter];
  if (!B) return;
  Chains chains(at, weights, n, size);
  chains.choose_own_index(n);
  if (spacing == WARP) walk<true>(at, chains, n, B, width, count, WARP, every_round);
  else walk<false>(at, chains, n, B, width, count, spacing, every_round);
  chains.write(at, ancestors, size);
}
