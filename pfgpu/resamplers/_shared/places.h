// From places to ancestors. Of `count` particles, number k is the ancestor of the targets from
// places[k - 1] up to places[k]. Only the first `targets` of them, at least one, are written.
#include "across_cpu.h"

#define BLOCK 2048  // the most particles; `places` has room for as many

#if LANES == 16
// AVX-512 bisects a run of WARP places within its registers. Calls use(j, run, inside): targets j and
// on have the ancestors run + inside. Lanes past this run's targets come again with the next run.
template <class F> FN void bisect_places(u32* places, int count, u32 targets, F use) {
  for (int k = count; k % WARP; k++) places[k] = places[count - 1];
  for (u32 run = 0, j = 0; j < targets; run += WARP) {
    u32 end = places[run + WARP - 1] < targets ? places[run + WARP - 1] : targets;
    vf32 lower = load((float*)places + run), upper = load((float*)places + run + LANES);
    for (vu32 middle = vu32{} + places[run + LANES - 1]; j < end; j += LANES) {
      vu32 target = vu32(lane_numbers()) + j;
      vi32 probe = middle <= target ? vi32{} + 23 : vi32{} + 7;
      UNROLL for (int step = 8; step; step /= 2) {
        vi32 left = probe - step / 2;
        probe = vu32(permute(lower, upper, probe)) <= target ? left + step : left;
      }
      use(j, run, probe);
    }
    j = end;
  }
}

template <class T, class V> FN void store_first(T* out, V x, u32 count) {
  if (__builtin_expect(count >= LANES, 1)) return store(out, x);
  asm("vmovups %2, (%0)%{%1%}" : : "r"(out), "Yk"((unsigned short)((1 << count) - 1)), "v"(x) : "memory");
}

FN void write_ancestors(u32* places, int count, u32 targets, int start, int* out) {
  bisect_places(places, count, targets, [=](u32 j, u32 run, vi32 inside) INLINED {
    store_first(out + j, inside + int(start + run), targets - j);
  });
}

// Copies each target's ancestor from `x`, where a particle's components are `pitch` apart.
FN void write_offspring(u32* places, int count, u32 targets, const float* x, float* out, int components,
                        i64 pitch, int*) {
  auto copy = [=](i64 row, u32 j, u32 run, vi32 inside) INLINED {
    prefetch(out + row + j + 16 * LANES);
    store_first(out + row + j, gather_in_warp(x + row + run, inside), targets - j);
  };
  if (components == 1) bisect_places(places, count, targets, [=](auto... where) INLINED { copy(0, where...); });
  else bisect_places(places, count, targets, [=](auto... where) INLINED {
    for (int k = 0; k < components; k++) copy(k * pitch, where...);
  });
}

#else
// Elsewhere, each particle marks its first target, and a running maximum fills the gaps.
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

FN void write_ancestors(u32* places, int count, u32 targets, int start, int* out) {
  // Past the last particle with offspring, the place is the next block's.
  int with_offspring = 0;
  for (int span = count; span > 1; span -= span / 2)
    with_offspring += span / 2 & -int(places[with_offspring + span / 2 - 1] < targets);
  __builtin_memset(out, 0, targets * sizeof(int));
  out[0] = start;  // a particle with no offspring is overwritten by the next
  _Pragma("GCC unroll 8") for (int k = 0, i = start + 1; k < with_offspring; k++) out[places[k]] = i++;
  fill_gaps(out, targets);
}

// `room` takes the ancestors only where they are too many for the stack, and so for the L1 cache.
FN void write_offspring(u32* places, int count, u32 targets, const float* x, float* out, int components,
                        i64 pitch, int* room) {
  int few[2 * BLOCK], *found = targets <= 2 * BLOCK ? few : room;
  write_ancestors(places, count, targets, 0, found);
  for (int k = 0; k < components; k++, x += pitch, out += pitch) {
    u32 j = 0;
    for (; j + LANES <= targets; j += LANES) prefetch(out + j + 256), copy_indexed(out + j, x, found + j);
    for (; j < targets; j++) out[j] = x[found[j]];
  }
}
#endif
