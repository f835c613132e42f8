// Prefix sums: each thread sums a block, those sums are scanned, and each thread scans its block.
#include "resamplers/_shared/cdf.h"

SCALAR_TEAM_KERNEL block_sums(Work at, const float* weights, const int* rounds, const i64* mass, i64* ends,
                              int n, int block) {
  if (!rounds[at.filter]) return;
  IN_EACH_THREAD(at) {
    const float* w = weights + row_start(at.filter, n);
    float scale = fixed_scale(mass[at.filter], n);
    i64 sum = 0;
    for (int i = at.thread * block, end = lesser(n, i + block); i < end; i++) sum += fixed(w[i], scale);
    post_running(at, ends, sum);
  }
  WHEN_ALL_ARE_DONE(at) end_running(at, ends);
}

SCALAR_KERNEL block_scans(Work at, const float* weights, const int* rounds, const i64* mass,
                          const i64* ends, i64* cdf, int n, int block) {
  if (!rounds[at.filter]) return;
  i64 row = row_start(at.filter, n), sum = running_total(ends, at.filter, at.threads, at.thread);
  float scale = fixed_scale(mass[at.filter], n);
  for (int i = at.thread * block, end = lesser(n, i + block); i < end; i++)
    cdf[row + i] = sum += fixed(weights[row + i], scale);
}

// The same in float32, as a tree. Each level scans runs of RUN values, and their totals are the next
// level's values. The order of additions is fixed, so the rounding is too; and a run ends on the very
// sum that the next starts from, so the result never falls.
#define RUN 32

// `levels` holds each filter's levels end to end. The first has the totals of the weights' runs.
SCALAR_KERNEL rounded_totals(Work at, const float* weights, const int* rounds, float* levels, int n, int room) {
  if (!rounds[at.filter]) return;
  const float* w = weights + row_start(at.filter, n) + at.thread * RUN;  // 0 past n
  float sum = 0;
  UNROLL for (int i = 0; i < RUN; i++) sum += w[i];
  levels[i64(at.filter) * room + at.thread] = sum;
}

// Turns the `count` values from `first` on into their starts within their runs.
SCALAR_KERNEL rounded_level(Work at, const int* rounds, float* levels, int room, int first, int count) {
  if (!rounds[at.filter]) return;
  levels += i64(at.filter) * room + first;
  float sum = 0;
  for (int i = at.thread * RUN, end = lesser(count, i + RUN); i < end; i++) {
    float value = levels[i];
    levels[i] = sum, sum += value;
  }
  levels[count + at.thread] = sum;
}

SCALAR_KERNEL rounded_scans(Work at, const float* weights, const int* rounds, const i64* mass,
                            const float* levels, i64* cdf, int n, int room) {
  if (!rounds[at.filter]) return;
  i64 first = row_start(at.filter, n) + at.thread * RUN;
  float scale = fixed_scale(mass[at.filter], n), sum = 0, sums[RUN];
  UNROLL for (int i = 0; i < RUN; i++) sums[i] = sum += weights[first + i];
  levels += i64(at.filter) * room;
  for (int count = at.threads, k = at.thread; count > 1; levels += count, count = (count + RUN - 1) / RUN, k /= RUN)
    UNROLL for (int i = 0; i < RUN; i++) sums[i] += levels[k];
  UNROLL for (int i = 0; i < RUN; i++) cdf[first + i] = fixed(sums[i], scale);
}
