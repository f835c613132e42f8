// Sorted targets on a CPU, with no search. A thread takes a block of particles, works out how many
// targets lie below each, marks that place in the output, and fills the gaps between the marks.
#include "resamplers/cdf.h"

// Exact division of numbers below 2^63 by one divisor (Granlund and Montgomery 1994).
struct Divider {
  int shift;
  u64 reciprocal;
  FN Divider(u64 d)
      : shift(bit_length(d - 1) - 1), reciprocal(u64(((unsigned __int128)1 << (64 + shift)) / d) + 1) {}
  FN u64 operator()(u64 x) const { return multiply_high(reciprocal, x) >> shift; }
};

template <int BY> FN vi32 running_maximum(vi32 x) {
  if constexpr (BY >= LANES) return x;
  else {
    vi32 from = select(lane_numbers() < BY, vi32{}, lane_numbers() - BY), moved = permute(x, from);
    return running_maximum<2 * BY>(x > moved ? x : moved);
  }
}

FN void fill_gaps(int* out, int count) {
  vi32 carry = {};
  int j = 0;
  for (; j + LANES <= count; j += LANES) {
    vi32 x = running_maximum<1>(load(out + j)), last = permute(x, vi32{} + (LANES - 1));
    store(out + j, x > carry ? x : carry);
    carry = last > carry ? last : carry;
  }
  for (int most = carry[0]; j < count; j++) out[j] = most = out[j] > most ? out[j] : most;
}

// `increments(i, count, out)` gives the cdf's steps from particle i on; `below(c)` the number of
// targets under c. The block's cdf runs from `low` to `high`.
template <class Increments, class Below>
FN void merge(int i, int end, i64 low, i64 high, int* ancestors, u64 size, Increments increments,
              Below below) {
  u64 first = below(low), last = below(high), place = first;
  if (last > size) last = size;
  if (first >= last) return;
  __builtin_memset(ancestors + first, 0, (last - first) * sizeof(int));
  enum { BATCH = 256 };
  for (i64 steps[BATCH]; i < end && place < last; i += BATCH) {
    int count = lesser(BATCH, end - i);
    increments(i, count, steps);
    _Pragma("GCC unroll 4") for (int k = 0; k < count; k++) {
      if (place >= last) break;  // the rest have no offspring, and that place is the next block's
      ancestors[place] = i + k;  // overwritten by the next particle if this one has none
      place = below(low += steps[k]);
    }
  }
  fill_gaps(ancestors + first, int(last - first));
}

template <class Increments>
FN void merge_systematic(Work at, int n, int block, i64 low, i64 high, i64 total, int* ancestors,
                         int size, Increments increments) {
  i64 stride = total / size, lead = stride - 1 - Stream<u32>(at, PER_FILTER, 0).below64(stride);
  int i = at.thread * block;
  merge(i, lesser(n, i + block), low + lead, high + lead, ancestors + row_start(at.filter, size), size,
        increments, Divider(stride));
}

FN auto from_weights(const float* w, i64 mass) {
  return [w, scale = fixed_scale(mass)](int i, int count, i64* steps) {
    for (int k = 0; k < count; k += LANES) store(steps + k, convert<vi64>(load(w + i + k) * scale));
  };
}

SCALAR_KERNEL systematic_from_weights(Work at, const float* weights, const int* rounds, const i64* mass,
                                      const u64* ends, int* ancestors, int n, int size, int block) {
  if (!rounds[at.filter]) return;
  auto sum = [&](int blocks) { return sum_of_blocks(ends, at.filter, at.threads, blocks); };
  merge_systematic(at, n, block, sum(at.thread), sum(at.thread + 1), sum(at.threads), ancestors, size,
                   from_weights(weights + row_start(at.filter, n), mass[at.filter]));
}

SCALAR_KERNEL systematic_from_cdf(Work at, const i64* cdf, const int* rounds, int* ancestors, int n,
                                  int size, int block) {
  if (!rounds[at.filter]) return;
  cdf += row_start(at.filter, n);
  auto sum = [&](int count) { return count ? cdf[count - 1] : 0; };
  merge_systematic(at, n, block, sum(at.thread * block), sum(lesser(n, (at.thread + 1) * block)), sum(n),
                   ancestors, size, [&](int i, int count, i64* steps) {
                     steps[0] = cdf[i] - sum(i);
                     for (int k = 1; k < count; k++) steps[k] = cdf[i + k] - cdf[i + k - 1];
                   });
}

SCALAR_KERNEL stratified_from_weights(Work at, const float* weights, const int* rounds, const i64* mass,
                                      const u64* ends, const u32* fractions, int* ancestors, int n,
                                      int size, int block) {
  if (!rounds[at.filter]) return;
  auto sum = [&](int blocks) { return sum_of_blocks(ends, at.filter, at.threads, blocks); };
  u64 stride = sum(at.threads) / size;
  Divider strata(stride);
  fractions += row_start(at.filter, size);
  int i = at.thread * block;
  merge(i, lesser(n, i + block), sum(at.thread), sum(at.thread + 1), ancestors + row_start(at.filter, size),
        size, from_weights(weights + row_start(at.filter, n), mass[at.filter]), [=](u64 c) -> u64 {
          u64 whole = strata(c);
          if (whole >= u64(size)) return size;
          return whole + (whole * stride + multiply_high(u64(fractions[whole]) << 32, stride) < c);
        });
}
