// A guide table narrows a search to a few cumulative weights, and so saves most of its cache
// misses. Entry g of 2^bits + 1 is the answer for the target g << shift.
#include "resamplers/_shared/cdf.h"

FN int guide_shift(i64 total, int bits) { return bit_length(u64(total) >> bits); }
FN i64 guide_start(int filter, int bits) { return row_start(filter, (1 << bits) + 1); }

// For each target, the first index whose cdf is above it. Targets are below the last cdf.
FN void guided_search(Work at, const i64* cdf, const int* guide, int n, int bits, const i64* targets,
                      int* found) {
  guide += guide_start(at.filter, bits);
  int shift = guide_shift(cdf[n - 1], bits), spans[TARGETS], widest = 1;
  UNROLL for (int k = 0; k < TARGETS; k++) {
    const int* entry = guide + (targets[k] >> shift);
    found[k] = entry[0], spans[k] = entry[1] - entry[0] + 1;
    widest = spans[k] > widest ? spans[k] : widest;
  }
  for (; widest > 1; widest -= widest / 2)
    UNROLL for (int k = 0; k < TARGETS; k++) {
      int half = spans[k] >> 1;
      found[k] += half & -int(cdf[found[k] + half - (half > 0)] <= targets[k]);
      spans[k] -= half;
    }
}
