// Prefix sums in three passes: each thread sums a block, the sums are scanned, each thread scans
// its block.
#include "resamplers/cdf.h"

SCALAR_KERNEL block_sums(Work at, const float* weights, const int* rounds, const i64* mass, u64* sums,
                         int n, int block) {
  if (!rounds[at.filter]) return;
  const float* w = weights + row_start(at.filter, n);
  float scale = fixed_scale(mass[at.filter], n);
  i64 sum = 0;
  for (int i = at.thread * block, end = lesser(n, i + block); i < end; i++) sum += fixed(w[i], scale);
  sums[i64(at.filter) * at.threads + at.thread] = sum;
}

SCALAR_KERNEL block_scans(Work at, const float* weights, const int* rounds, const i64* mass,
                          const u64* ends, i64* cdf, int n, int block) {
  if (!rounds[at.filter]) return;
  i64 row = row_start(at.filter, n), sum = sum_of_blocks(ends, at.filter, at.threads, at.thread);
  float scale = fixed_scale(mass[at.filter], n);
  for (int i = at.thread * block, end = lesser(n, i + block); i < end; i++)
    cdf[row + i] = sum += fixed(weights[row + i], scale);
}

// The same in float32. The order of additions is fixed, so the rounding is too.
SCALAR_KERNEL rounded_sums(Work at, const float* weights, const int* rounds, float* sums, int n,
                           int block) {
  if (!rounds[at.filter]) return;
  const float* w = weights + row_start(at.filter, n);
  float sum = 0;
  for (int i = at.thread * block, end = lesser(n, i + block); i < end; i++) sum += w[i];
  sums[i64(at.filter) * at.threads + at.thread] = sum;
}

SCALAR_KERNEL rounded_starts(Work at, const float* sums, float* starts, int blocks) {
  float sum = 0;
  for (i64 b = i64(at.thread) * blocks, end = b + blocks; b < end; b++) starts[b] = sum, sum += sums[b];
}

SCALAR_KERNEL rounded_scans(Work at, const float* weights, const int* rounds, const i64* mass,
                            const float* starts, i64* cdf, int n, int block) {
  if (!rounds[at.filter]) return;
  i64 row = row_start(at.filter, n);
  float scale = fixed_scale(mass[at.filter], n), sum = 0;
  float start = starts[i64(at.filter) * at.threads + at.thread];
  for (int i = at.thread * block, end = lesser(n, i + block); i < end; i++)
    cdf[row + i] = fixed(start + (sum += weights[row + i]), scale);
}
