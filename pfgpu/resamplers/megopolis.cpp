#include "resamplers/offsets.h"

// A chain remembers the last offset that it accepted, and turns that into an index at the end.
template <class Reach> FN void walk(Chains& chains, int n, int B) {
  for (int b = 0; b < B; b++) {
    int offset = chains.shared.below(n);
    Reach::read(chains, offset, n, [&](int c, vf32 w) INLINED { chains.propose(c, vi32{} + offset, w); });
  }
  EACH_CHAIN(c) chains.choice[c] = Reach::index(chains.start[c], chains.choice[c], n);
}

KERNEL megopolis(Work at, const float* weights, const int* rounds, int* ancestors, int n, int size) {
  int B = rounds[at.filter];
  if (!B) return;
  Chains chains(at, weights, n, size);
  if (whole_warps(n, size)) walk<Aligned>(chains, n, B);
  else walk<Plain>(chains, n, B);
  chains.write(at, ancestors, size);
}
