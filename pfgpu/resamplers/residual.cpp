// Two prefix sums, of each particle's whole copies and of what is left of its weight. The second
// follows from the first: it is the cumulative weight less stride times the copies.
#include "resamplers/_shared/guide.h"

// One thread a filter: the only division.
SCALAR_KERNEL residual_strides(Work at, const int* rounds, const i64* ends, u64* strides, int blocks,
                               int size, u64 reciprocal) {
  if (!rounds[at.thread]) return;
  u64 stride = stride_of(running_total(ends, at.thread, blocks, blocks), reciprocal, size);
  strides[2 * at.thread] = stride, strides[2 * at.thread + 1] = ~0ull / stride;
}

FN i64 copies_of(u64 weight, const u64* stride) {
  u64 copies = multiply_high(weight, stride[1]);  // at most one short
  return i64(copies + (weight - copies * stride[0] >= stride[0]));
}

SCALAR_TEAM_KERNEL copy_sums(Work at, const float* weights, const int* rounds, const i64* mass,
                             const u64* strides, i64* ends, int n, int block) {
  if (!rounds[at.filter]) return;
  IN_EACH_THREAD(at) {
    const float* w = weights + row_start(at.filter, n);
    float scale = fixed_scale(mass[at.filter], n);
    i64 sum = 0;
    for (int i = at.thread * block, end = lesser(n, i + block); i < end; i++)
      sum += copies_of(fixed(w[i], scale), strides + 2 * at.filter);
    post_running(at, ends, sum);
  }
  WHEN_ALL_ARE_DONE(at) end_running(at, ends);
}

SCALAR_KERNEL residual_scans(Work at, const float* weights, const int* rounds, const i64* mass,
                             const u64* strides, const i64* ends, const i64* copy_ends, i64* copies,
                             i64* rest, int n, int block) {
  if (!rounds[at.filter]) return;
  const u64* stride = strides + 2 * at.filter;
  float scale = fixed_scale(mass[at.filter], n);
  i64 row = row_start(at.filter, n), sum = running_total(ends, at.filter, at.threads, at.thread);
  i64 count = running_total(copy_ends, at.filter, at.threads, at.thread);
  for (int i = at.thread * block, end = lesser(n, i + block); i < end; i++) {
    i64 weight = fixed(weights[row + i], scale);
    copies[row + i] = count += copies_of(weight, stride);
    rest[row + i] = (sum += weight) - count * i64(stride[0]);
  }
}

SCALAR_KERNEL residual(Work at, const i64* copies, const i64* rest, const int* copy_guide,
                       const int* rest_guide, const int* rounds, int* ancestors, int n, int size, int bits) {
  if (!rounds[at.filter]) return;
  copies += row_start(at.filter, n), rest += row_start(at.filter, n);
  int certain = int(copies[n - 1]), first = first_particle(at, TARGETS), found[TARGETS], drawn[TARGETS];
  int tile = (at.thread & -WARP) * TARGETS, tile_end = tile + WARP * TARGETS;
  i64 targets[TARGETS];
  if (tile < certain) {
    UNROLL for (int k = 0; k < TARGETS; k++) targets[k] = lesser(first + k * WARP, certain - 1);
    guided_search(at, copies, copy_guide, n, bits, targets, found);
  }
  if (tile_end > certain) {
    Stream<u32> own(at, PER_THREAD, at.thread);
    UNROLL for (int k = 0; k < TARGETS; k++) targets[k] = own.below64(rest[n - 1]);
    guided_search(at, rest, rest_guide, n, bits, targets, drawn);
    UNROLL for (int k = 0; k < TARGETS; k++) if (first + k * WARP >= certain) found[k] = drawn[k];
  }
  write_found(at, found, ancestors, size);
}
