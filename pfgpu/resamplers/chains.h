// The Metropolis family's common part. A thread runs CHAINS chains side by side: they share its
// random stream, and their loads overlap. Chains past the last particle run too, and store nothing.
#include "random.h"

#define CHAINS 8
#define EACH_CHAIN(c) UNROLL for (int c = 0; c < CHAINS; c++)

FN int wrap(int i, int n) { return i >= n ? i - n : i; }

// (start + lane) % n, for 0 <= start < n.
FN vi32 ring_index(vi32 start, int n) {
  vi32 i = start + lane_numbers();
  return n < LANES ? i % n : select(i >= n, i - n, i);
}

struct Chains {
  Stream<vu32> own;
  Stream<u32> shared;  // every thread of the filter draws the same numbers from this
  const float* w;
  int start[CHAINS];   // the particle that the first lane's chain starts at
  vf32 weight[CHAINS];
  vi32 choice[CHAINS];

  FN Chains(Work at, const float* weights, int n, int size)
      : own(lane_stream(at, PER_THREAD)), shared(at, PER_FILTER, 0), w(weights + row_start(at.filter, n)) {
    int i = first_particle(at, CHAINS) + (size == n ? 0 : int(shared.below(n)));
    EACH_CHAIN(c) {
      if (i >= n) i %= n;
      start[c] = i, weight[c] = load_ring(w, i, n), choice[c] = vi32{};
      i += WARP;
    }
  }

  FN void choose_own_index(int n) { EACH_CHAIN(c) choice[c] = ring_index(vi32{} + start[c], n); }

  FN void propose(int c, vi32 proposal, vf32 proposed_weight) {
    auto accept = unit(own.next()) * weight[c] < proposed_weight;
    choice[c] = select(accept, proposal, choice[c]);
    weight[c] = select(accept, proposed_weight, weight[c]);
  }

  FN void write(Work at, int* ancestors, int size) {
    EACH_CHAIN(c) {
      int i = first_particle(at, CHAINS) + c * WARP;
      if (i < size) store(ancestors + row_start(at.filter, size) + i, choice[c]);
    }
  }
};
