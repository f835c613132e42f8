// Cumulative weights in 64-bit fixed point. _cdf.py is the same in array code.
#include "random.h"
#include "resamplers/mass.h"

#define TARGETS 8  // for each thread that searches

// The power of two that brings the weights' sum, which is under mass + n, just below 2^61.
FN float fixed_scale(i64 mass, int n) {
  return reinterpret<float>((127 + 61 + MASS_BITS - bit_length(mass + n)) << 23);
}
FN i64 fixed(float w, float scale) { return i64(w * scale); }

// The sum of a filter's first `count` blocks. `ends` is one scan over all filters, modulo 2^64.
FN i64 sum_of_blocks(const u64* ends, int filter, int blocks, int count) {
  i64 first = i64(filter) * blocks;
  return i64((first + count ? ends[first + count - 1] : 0) - (first ? ends[first - 1] : 0));
}

// total / size, by the host's reciprocal of size: a GPU has no instruction for 64-bit division.
FN i64 stride_of(i64 total, u64 reciprocal, int size) {
  return i64(multiply_high(reciprocal, 2 * u64(total)) >> bit_length(size - 1));
}

// For each target, the first index from `low` to low + span - 1 whose cdf is above it.
template <int COUNT> FN void bisect(const i64* cdf, int low, int span, const i64* targets, int* found) {
  UNROLL for (int k = 0; k < COUNT; k++) found[k] = low;
  for (; span > 1; span -= span / 2)
    UNROLL for (int k = 0; k < COUNT; k++)
      found[k] += span / 2 & -int(cdf[found[k] + span / 2 - 1] <= targets[k]);
}

// Searches only where the warp's tile of sorted targets can fall, which makes the total O(N).
FN void bisect_between(const i64* cdf, int n, i64 least, i64 most, const i64* targets, int* found) {
  i64 ends[2] = {least, most};
  int range[2];
  bisect<2>(cdf, 0, n, ends, range);
  bisect<TARGETS>(cdf, range[0], range[1] - range[0] + 1, targets, found);
}

FN void write_found(Work at, const int* found, int* ancestors, int size) {
  UNROLL for (int k = 0; k < TARGETS; k++) {
    int j = first_particle(at, TARGETS) + k * WARP;
    if (j < size) ancestors[row_start(at.filter, size) + j] = found[k];
  }
}
