#define SHARED_LINES
#include "resamplers/_shared/offsets.h"

// A chain remembers the last offset that it accepted, and turns that into an index at the end.
template <class Reach> FN void walk(Chains& chains, int n, int B) {
  for (int b = 0; b < B; b++) {
    int offset = chains.shared.below(n);
    Reach::read(chains, offset, n, [&](int v, vf32 w) INLINED { chains.propose(v, vi32{} + offset, w); });
  }
  EACH_VECTOR(v) chains.choice[v] = Reach::index(chains.start[v], chains.choice[v], n);
}

KERNEL megopolis(Work at, const float* weights, const int* rounds, int* ancestors, int n, int size) {
  int B = rounds[at.filter];
  if (!B || idle(at)) return;
  vi32 choices[VECTORS];
  Chains chains(at, weights, n, size, choices);
  if (whole_warps(n, size)) walk<Aligned>(chains, n, B);
  else walk<Plain>(chains, n, B);
  chains.write(at, ancestors, size);
}
