// Systematic and stratified resampling by search. The CPU uses _shared/merge.cpp instead.
#include "resamplers/_shared/cdf.h"

// A thread's targets, and the least and the most of its warp's.
struct Strata {
  i64 targets[TARGETS], least, most;
  FN Strata(Work at, i64 total, int size, u64 reciprocal, bool stratified) {
    i64 stride = stride_of(total, reciprocal, size), offset = 0;
    Stream<u32> stream(at, stratified ? PER_THREAD : PER_FILTER, stratified ? at.thread : 0);
    UNROLL for (int k = 0; k < TARGETS; k++) {
      if (stratified) offset = i64(multiply_high(u64(stream.next()) << 32, stride));
      else if (k == 0) offset = stream.below64(stride);
      targets[k] = lesser(first_particle(at, TARGETS) + k * WARP, size - 1) * stride + offset;
    }
    int tile = (at.thread & -WARP) * TARGETS;
    least = tile * stride, most = lesser(tile + WARP * TARGETS, size) * stride - 1;
  }
};

SCALAR_KERNEL search_cdf(Work at, const i64* cdf, const int* rounds, int* ancestors, int n, int size,
                         u64 reciprocal) {
  if (!rounds[at.filter]) return;
  cdf += row_start(at.filter, n);
  Strata strata(at, cdf[n - 1], size, reciprocal, false);
  int found[TARGETS];
  bisect_between(cdf, n, strata.least, strata.most, strata.targets, found);
  write_found(at, found, ancestors, size);
}

// The exact cdf is never written out: a search finds the block, and then adds up its few weights.
struct BlockEnds {
  const i64* ends;
  int filter, blocks;
  FN i64 operator[](int block) const { return running_total(ends, filter, blocks, block + 1); }
};

FN void search_blocks(Work at, const float* weights, const i64* mass, const i64* ends, int n, int size,
                      u64 reciprocal, bool stratified, int* found) {
  BlockEnds sums = {ends, at.filter, (n + SECTOR - 1) / SECTOR};
  Strata strata(at, sums[sums.blocks - 1], size, reciprocal, stratified);
  bisect_between(sums, sums.blocks, strata.least, strata.most, strata.targets, found);
  float scale = fixed_scale(mass[at.filter], n);
  weights += row_start(at.filter, n);  // 0 past n
  i64* rest = strata.targets;
  UNROLL for (int k = 0; k < TARGETS; k++) rest[k] -= sums[found[k] - 1], found[k] *= SECTOR;
  // Unrolled, every load would wait in a register of its own.
  ROLLED for (int j = 0; j < SECTOR - 1; j++)
    UNROLL for (int k = 0; k < TARGETS; k++) {
      i64 left = rest[k] - fixed(weights[found[k]], scale);
      if (left >= 0) rest[k] = left, found[k]++;
    }
}

SCALAR_KERNEL search_weights(Work at, const float* weights, const int* rounds, const i64* mass,
                             const i64* ends, int* ancestors, int n, int size, u64 reciprocal,
                             int stratified) {
  if (!rounds[at.filter]) return;
  int found[TARGETS];
  search_blocks(at, weights, mass, ends, n, size, reciprocal, stratified, found);
  write_found(at, found, ancestors, size);
}

// The same inside a filter, copying float32 particles at once.
SCALAR_KERNEL search_and_copy(Work at, const float* weights, const int* rounds, const i64* mass,
                              const i64* ends, int n, u64 reciprocal, const float* states,
                              float* next_states, int components, const int* halted) {
  if (*halted || !rounds[at.filter]) return;
  int found[TARGETS];
  search_blocks(at, weights, mass, ends, n, n, reciprocal, false, found);
  for (int component = 0; component < components; component++) {
    i64 row = row_start(at.filter, n) * components + row_start(component, n);
    UNROLL for (int k = 0; k < TARGETS; k++) {
      int j = first_particle(at, TARGETS) + k * WARP;
      if (j < n) next_states[row + j] = states[row + found[k]];
    }
  }
}
