// Sorted targets on a CPU. A thread takes a block of particles and works out each one's place: how
// many targets lie below its cdf. places.h goes on from there.
#include "resamplers/_shared/cdf.h"
#include "resamplers/_shared/places.h"

// Exact division of numbers below 2^63 by one divisor (Granlund and Montgomery 1994).
struct Divider {
  int shift;
  u64 reciprocal;
  FN Divider(u64 d)
      : shift(bit_length(d - 1) - 1), reciprocal(u64(((unsigned __int128)1 << (64 + shift)) / d) + 1) {}
  FN u64 operator()(u64 x) const { return multiply_high(reciprocal, x) >> shift; }
};

struct Block {
  int start, count;      // of its particles
  i64 low, high, total;  // the cdf before it, at its end, and at the last block's end
  alignas(64) u32 places[BLOCK];  // counted from the block's first target

  FN Block(Work at, int n) : start(at.thread * BLOCK), count(lesser(BLOCK, n - start)) {}

  FN void read_sums(Work at, const i64* ends) {
    low = running_total(ends, at.filter, at.threads, at.thread);
    high = running_total(ends, at.filter, at.threads, at.thread + 1);
    total = running_total(ends, at.filter, at.threads, at.threads);
  }

  // Writes the ancestors of its targets, of which there may be none.
  FN void expand(int* out, u32 targets) {
    if (targets) write_ancestors(places, count, targets, start, out);
  }

  // Systematic places, from float64 sums. Those are within 2^-21 of a target's spacing here, so they
  // are right unless one comes closer than that to a target; then this returns false.
  // Meanwhile it prefetches as many values from `wanted_next`.
  FN bool estimate_places(const float* w, double position, double spacings_per_weight,
                          const float* wanted_next) {
    using Halves = Across<LANES / 2>;
    // From 2^20 on, a float64's upper word ends in its whole part, and its lower word is its fraction.
    Wide::Half before = Wide::Half{} + (position + 0x1p-21 + 0x1p20);
    vu32 nearest = ~vu32{};
    for (int k = 0; k < count; k += LANES) {
      prefetch(w + k + BLOCK), prefetch(wanted_next + k);
      Wide wide(load(w + k));
      auto even = Halves::evens(wide.half[0], wide.half[1]), odd = Halves::odds(wide.half[0], wide.half[1]);
      auto sums = Halves::scan(even + odd, [](auto a, auto b) { return a + b; });
      auto after_odd = sums * spacings_per_weight + before, after_even = after_odd - odd * spacings_per_weight;
      before = Halves::last(after_odd);
      store(places + k, Across<LANES>::interleave<1>(vu32(after_even), vu32(after_odd)) & 0xfffff);
      vu32 fractions = Across<LANES>::interleave<0>(vu32(after_even), vu32(after_odd));
      nearest = fractions < nearest ? fractions : nearest;
    }
    return !any(nearest < 1u << 12);
  }
};

struct Spacing {
  i64 stride, lead;
  Divider divide;
  FN Spacing(Work at, i64 total, int size)
      : stride(total / size), lead(stride - 1 - Stream<u32>(at, PER_FILTER, 0).below64(stride)), divide(stride) {}
  FN u64 targets_below(i64 cdf) const { return divide(cdf + lead); }  // may pass `size` by one
};

FN u32 targets_between(u64 first, u64 last, u64 size) {
  return first < size ? u32((last < size ? last : size) - first) : 0;
}

// Fills in the block's places. Gives its first target, and how many it has.
FN u32 systematic_places(Work at, Block& block, const float* weights, const i64* mass, const i64* ends,
                         int n, int size, u64& first, const float* wanted_next) {
  block.read_sums(at, ends);
  Spacing spacing(at, block.total, size);
  first = spacing.targets_below(block.low);
  u32 targets = targets_between(first, spacing.targets_below(block.high), size);
  if (!targets) return 0;
  const float* w = weights + row_start(at.filter, n) + block.start;
  double scale = fixed_scale(mass[at.filter], n), stride = spacing.stride;
  double position = i64(block.low + spacing.lead - first * spacing.stride) / stride;
  bool precise = targets < 1 << 19 && spacing.stride > i64(BLOCK) << 22;
  if (!(precise && block.estimate_places(w, position, scale / stride, wanted_next ? wanted_next : w)))
    for (i64 k = 0, cdf = block.low; k < block.count; k++)
      block.places[k] = u32(spacing.targets_below(cdf += fixed(w[k], scale)) - first);
  return targets;
}

SCALAR_KERNEL systematic_from_weights(Work at, const float* weights, const int* rounds, const i64* mass,
                                      const i64* ends, int* ancestors, int n, int size) {
  if (!rounds[at.filter]) return;
  Block block(at, n);
  u64 first;
  u32 targets = systematic_places(at, block, weights, mass, ends, n, size, first, nullptr);
  block.expand(ancestors + row_start(at.filter, size) + first, targets);
}

// The same inside a filter, copying float32 particles at once.
SCALAR_KERNEL systematic_and_copy(Work at, const float* weights, const int* rounds, const i64* mass,
                                  const i64* ends, int* ancestors, int n, const float* states,
                                  float* next_states, int components, const int* halted) {
  if (*halted || !rounds[at.filter]) return;
  Block block(at, n);
  u64 first;
  i64 row = row_start(at.filter, n);
  const float* x = states + row * components + block.start;
  if (u32 targets = systematic_places(at, block, weights, mass, ends, n, n, first, x))
    write_offspring(block.places, block.count, targets, x, next_states + row * components + first, components,
                    row_start(1, n), ancestors + row + first);
}

SCALAR_KERNEL systematic_from_cdf(Work at, const i64* cdf, const int* rounds, int* ancestors, int n,
                                  int size) {
  if (!rounds[at.filter]) return;
  cdf += row_start(at.filter, n);
  Block block(at, n);
  Spacing spacing(at, cdf[n - 1], size);
  u64 first = spacing.targets_below(block.start ? cdf[block.start - 1] : 0);
  _Pragma("GCC unroll 4") for (int k = 0; k < block.count; k++)
    block.places[k] = u32(spacing.targets_below(cdf[block.start + k]) - first);
  u32 targets = targets_between(first, first + block.places[block.count - 1], size);
  block.expand(ancestors + row_start(at.filter, size) + first, targets);
}

SCALAR_KERNEL stratified_from_weights(Work at, const float* weights, const int* rounds, const i64* mass,
                                      const i64* ends, const u32* fractions, int* ancestors, int n,
                                      int size) {
  if (!rounds[at.filter]) return;
  Block block(at, n);
  block.read_sums(at, ends);
  u64 stride = block.total / size;
  Divider strata(stride);
  fractions += row_start(at.filter, size);
  auto targets_below = [&](u64 cdf) -> u64 {
    u64 whole = strata(cdf);
    if (whole >= u64(size)) return size;
    return whole + (whole * stride + multiply_high(u64(fractions[whole]) << 32, stride) < cdf);
  };
  const float* w = weights + row_start(at.filter, n) + block.start;
  float scale = fixed_scale(mass[at.filter], n);
  u64 first = targets_below(block.low);
  for (i64 k = 0, cdf = block.low; k < block.count; k++)
    block.places[k] = u32(targets_below(cdf += fixed(w[k], scale)) - first);
  block.expand(ancestors + row_start(at.filter, size) + first, u32(targets_below(block.high) - first));
}
