// Cumulative weights in 64-bit fixed point. cdf.py is the same in array code.
#include "random.h"
#include "team.h"
#include "resamplers/_shared/depth.h"
#include "resamplers/_shared/mass.h"

#define TARGETS DEPTH  // for each thread that searches
#define SECTOR 8   // weights that a GPU's thread sums: 32 bytes, which is what one read fetches

// The power of two that brings the weights' sum, which is under mass + n, just below 2^61.
FN float fixed_scale(i64 mass, int n) {
  return reinterpret<float>((127 + 61 + MASS_BITS - bit_length(mass + n)) << 23);
}
FN i64 fixed(float w, float scale) { return i64(w * scale); }

// total / size, by the host's reciprocal of size: a GPU has no instruction for 64-bit division.
FN i64 stride_of(i64 total, u64 reciprocal, int size) {
  return i64(multiply_high(reciprocal, 2 * u64(total)) >> bit_length(size - 1));
}

// For each target, the first index from `low` to low + span - 1 whose cdf is above it.
template <int COUNT, class Sums> FN void bisect(Sums cdf, int low, int span, const i64* targets, int* found) {
  UNROLL for (int k = 0; k < COUNT; k++) found[k] = low;
  for (; span > 1; span -= span / 2)
    UNROLL for (int k = 0; k < COUNT; k++)
      found[k] += span / 2 & -int(cdf[found[k] + span / 2 - 1] <= targets[k]);
}

// Searches only where the warp's tile of sorted targets can fall, which makes the total O(N).
template <class Sums>
FN void bisect_between(Sums cdf, int n, i64 least, i64 most, const i64* targets, int* found) {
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
