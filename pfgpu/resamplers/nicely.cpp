// Nicely and Wells (2019): particle i walks from index i of the cumulative weights to its target.
// Lanes walk in step, so each read is of consecutive values.
#define WIDE_LANES
#include "resamplers/_shared/cdf.h"

// cdf[from + lane], with `outside` beyond either end.
FN vi64 load_or(const i64* cdf, int from, int n, i64 outside) {
  if (from >= 0 && from + LANES <= n) return load(cdf + from);
  vi32 i = lane_numbers() + from;
  auto inside = (i >= 0) & (i < n);
  return select(inside, gather(cdf, select(inside, i, vi32{})), vi64{} + outside);
}

KERNEL nicely(Work at, const i64* cdf, const int* rounds, int* ancestors, int n, u64 reciprocal) {
  if (!rounds[at.filter]) return;
  cdf += row_start(at.filter, n);
  i64 total = cdf[n - 1], stride = stride_of(total, reciprocal, n);
  i64 offset = Stream<u32>(at, PER_FILTER, 0).below64(stride);
  FOR_EACH_PARTICLE(i, at, TARGETS, n) {
    vi32 own = lane_numbers() + i;
    vi64 k = convert<vi64>(own), target = convert<vi64>(select(own < n, own, vi32{} + (n - 1))) * stride + offset;
    vi64 before;  // a lane has arrived when a pass of four steps leaves it where it was
    int from = i;
    do {
      before = k;
      UNROLL for (int s = 0; s < 4; s++) k = select(load_or(cdf, from++, n, total) <= target, k + 1, k);
    } while (any(k - before == 4));
    from = i;
    do {
      before = k;
      UNROLL for (int s = 0; s < 4; s++) k = select(load_or(cdf, --from, n, 0) > target, k - 1, k);
    } while (any(before - k == 4));
    store(ancestors + row_start(at.filter, n) + i, select(own < n, convert<vi32>(k), vi32{}));
  }
}
