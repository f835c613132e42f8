#include "resamplers/_shared/guide.h"

SCALAR_KERNEL fill_guide(Work at, const i64* cdf, const int* rounds, int* guide, int n, int bits) {
  int entries = (1 << bits) + 1, first = first_particle(at, TARGETS), tile = (at.thread & -WARP) * TARGETS;
  if (!rounds[at.filter] || first >= entries) return;
  cdf += row_start(at.filter, n);
  i64 last = cdf[n - 1] - 1, targets[TARGETS];
  int shift = guide_shift(last + 1, bits), found[TARGETS];
  auto target = [&](int g) INLINED {
    i64 start = i64(lesser(g, entries - 1)) << shift;
    return start < last ? start : last;
  };
  UNROLL for (int k = 0; k < TARGETS; k++) targets[k] = target(first + k * WARP);
  bisect_between(cdf, n, target(tile), target(tile + WARP * TARGETS - 1), targets, found);
  write_found(at, found, guide, entries);
}
