// Sorted targets on a CPU, with no search. A thread takes a block of particles and works out each
// one's place: how many targets lie below its cdf. It marks those places in the output, and fills
// the gaps between the marks.
#include "resamplers/cdf.h"

#define BLOCK 2048

// Exact division of numbers below 2^63 by one divisor (Granlund and Montgomery 1994).
struct Divider {
  int shift;
  u64 reciprocal;
  FN Divider(u64 d)
      : shift(bit_length(d - 1) - 1), reciprocal(u64(((unsigned __int128)1 << (64 + shift)) / d) + 1) {}
  FN u64 operator()(u64 x) const { return multiply_high(reciprocal, x) >> shift; }
};

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, decltype(a < b){__VA_ARGS__})
#endif

// Operations across the N lanes of a vector. The recursion only spells out LANE = 0..N-1.
template <int N, int... LANE> struct Across : Across<N - 1, N - 1, LANE...> {};
template <int... LANE> struct Across<0, LANE...> {
  static constexpr int N = sizeof...(LANE);
  template <class V> static FN V last(V x) { return SHUFFLE(x, x, (0 * LANE + N - 1)...); }

  // The inclusive scan, for an operation that zero leaves alone.
  template <int BY = 1, class V, class F> static FN V scan(V x, F combine) {
    if constexpr (BY >= N) return x;
    else return scan<2 * BY>(combine(x, SHUFFLE(V{}, x, (N + LANE - BY)...)), combine);
  }
};

FN void fill_gaps(int* out, int count) {
  auto larger = [](vi32 a, vi32 b) { return a > b ? a : b; };
  vi32 carry = {};
  int j = 0;
  for (; j + LANES <= count; j += LANES) {
    vi32 x = Across<LANES>::scan(load(out + j), larger);
    store(out + j, larger(x, carry));
    carry = larger(Across<LANES>::last(x), carry);
  }
  for (int most = carry[0]; j < count; j++) out[j] = most = out[j] > most ? out[j] : most;
}

struct Block {
  int start, count;      // of its particles
  i64 low, high, total;  // the cdf before it, at its end, and at the last block's end
  u32 places[BLOCK];     // counted from the block's first target

  FN Block(Work at, int n) : start(at.thread * BLOCK), count(lesser(BLOCK, n - start)) {}

  FN void read_sums(Work at, const u64* ends) {
    low = sum_of_blocks(ends, at.filter, at.threads, at.thread);
    high = sum_of_blocks(ends, at.filter, at.threads, at.thread + 1);
    total = sum_of_blocks(ends, at.filter, at.threads, at.threads);
  }

  // Writes the ancestors of its targets, of which there may be none.
  FN void expand(int* out, u32 targets) {
    if (!targets) return;
    // Past the last particle with offspring, the place is the next block's.
    int with_offspring = 0;
    for (int span = count; span > 1; span -= span / 2)
      with_offspring += span / 2 & -int(places[with_offspring + span / 2 - 1] < targets);
    __builtin_memset(out, 0, targets * sizeof(int));
    out[0] = start;  // a particle with no offspring is overwritten by the next
    _Pragma("GCC unroll 8") for (int k = 0, i = start + 1; k < with_offspring; k++) out[places[k]] = i++;
    fill_gaps(out, targets);
  }

  // Systematic places, from float64 sums. Those are within 2^-21 of a target's spacing here, so they
  // are right unless one comes closer than that to a target; then this returns false.
  FN bool estimate_places(const float* w, double position, double spacings_per_weight) {
    typedef i64 Bits __attribute__((vector_size(sizeof(Wide::Half))));
    typedef u32 Places __attribute__((vector_size(sizeof(Wide::Half) / 2)));
    constexpr int WIDTH = LANES / 2;
    Bits doubt = {};
    Wide::Half before = Wide::Half{} + position / spacings_per_weight;
    for (int k = 0; k < count; k += LANES) {
      prefetch(w + k + BLOCK);
      Wide weights(load(w + k));
      UNROLL for (int h = 0; h < 2; h++) {
        auto sums = Across<WIDTH>::scan(weights.half[h], [](auto a, auto b) { return a + b; });
        Bits bits = Bits((before + sums) * spacings_per_weight + 0x1p32);  // 20 bits of fraction
        before += Across<WIDTH>::last(sums);
        doubt |= (bits & 0xfffff) - 1;
        Places whole = convert<Places>(bits >> 20);
        __builtin_memcpy(places + k + h * WIDTH, &whole, sizeof whole);
      }
    }
    return !any(vi32(doubt) < 0);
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
FN u32 systematic_places(Work at, Block& block, const float* weights, const i64* mass, const u64* ends,
                         int n, int size, u64& first) {
  block.read_sums(at, ends);
  Spacing spacing(at, block.total, size);
  first = spacing.targets_below(block.low);
  u32 targets = targets_between(first, spacing.targets_below(block.high), size);
  if (!targets) return 0;
  const float* w = weights + row_start(at.filter, n) + block.start;
  double scale = fixed_scale(mass[at.filter], n), stride = spacing.stride;
  double position = i64(block.low + spacing.lead - first * spacing.stride) / stride;
  bool precise = targets < 1 << 20 && spacing.stride > i64(BLOCK) << 22;
  if (!(precise && block.estimate_places(w, position, scale / stride)))
    for (i64 k = 0, cdf = block.low; k < block.count; k++)
      block.places[k] = u32(spacing.targets_below(cdf += fixed(w[k], scale)) - first);
  return targets;
}

SCALAR_KERNEL systematic_from_weights(Work at, const float* weights, const int* rounds, const i64* mass,
                                      const u64* ends, int* ancestors, int n, int size) {
  if (!rounds[at.filter]) return;
  Block block(at, n);
  u64 first;
  u32 targets = systematic_places(at, block, weights, mass, ends, n, size, first);
  block.expand(ancestors + row_start(at.filter, size) + first, targets);
}

// The same inside a filter, copying float32 particles at once: ancestors rarely leave the L1 cache.
SCALAR_KERNEL systematic_and_copy(Work at, const float* weights, const int* rounds, const i64* mass,
                                  const u64* ends, int* ancestors, int n, const float* states,
                                  float* next_states, int components, const int* halted) {
  if (*halted || !rounds[at.filter]) return;
  Block block(at, n);
  u64 first;
  int targets = systematic_places(at, block, weights, mass, ends, n, n, first), few[2 * BLOCK];
  int* found = targets <= 2 * BLOCK ? few : ancestors + row_start(at.filter, n) + first;
  const float* x = states + row_start(at.filter, n) * components;
  float* out = next_states + (x - states) + first;
  for (int j = 0; j < BLOCK && j < targets; j += LANES) prefetch(x + block.start + j), prefetch(out + j);
  block.expand(found, targets);
  for (int k = 0; k < components; k++, x += row_start(1, n), out += row_start(1, n)) {
    int j = 0;
    for (; j < targets && (first + j) % LANES; j++) out[j] = x[found[j]];
    for (; j + LANES <= targets; j += LANES) copy_indexed(out + j, x, found + j);
    for (; j < targets; j++) out[j] = x[found[j]];
  }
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
                                      const u64* ends, const u32* fractions, int* ancestors, int n,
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
