// Systematic and stratified resampling by search. The CPU uses merge.cpp instead.
#include "resamplers/cdf.h"

SCALAR_KERNEL search_strata(Work at, const i64* cdf, const int* rounds, int* ancestors, int n, int size,
                            u64 reciprocal, int stratified) {
  if (!rounds[at.filter]) return;
  cdf += row_start(at.filter, n);
  i64 stride = stride_of(cdf[n - 1], reciprocal, size), targets[TARGETS], offset = 0;
  Stream<u32> stream(at, stratified ? PER_THREAD : PER_FILTER, stratified ? at.thread : 0);
  UNROLL for (int k = 0; k < TARGETS; k++) {
    if (stratified) offset = i64(multiply_high(u64(stream.next()) << 32, stride));
    else if (k == 0) offset = stream.below64(stride);
    targets[k] = lesser(first_particle(at, TARGETS) + k * WARP, size - 1) * stride + offset;
  }
  int tile = (at.thread & -WARP) * TARGETS, found[TARGETS];
  bisect_between(cdf, n, tile * stride, lesser(tile + WARP * TARGETS, size) * stride - 1, targets, found);
  write_found(at, found, ancestors, size);
}
