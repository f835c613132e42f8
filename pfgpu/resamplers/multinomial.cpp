#include "resamplers/_shared/guide.h"

SCALAR_KERNEL multinomial(Work at, const i64* cdf, const int* guide, const int* rounds, int* ancestors,
                          int n, int size, int bits) {
  if (!rounds[at.filter]) return;
  cdf += row_start(at.filter, n);
  Stream<u32> own(at, PER_THREAD, at.thread);
  i64 targets[TARGETS];
  int found[TARGETS];
  UNROLL for (int k = 0; k < TARGETS; k++) targets[k] = own.below64(cdf[n - 1]);
  guided_search(at, cdf, guide, n, bits, targets, found);
  write_found(at, found, ancestors, size);
}
