// The header every kernel is written against. A lane is a CUDA thread, or an element of a SIMD
// vector. Types that start with `v` hold one value a lane; all others are the same in every lane.
//
//   KERNEL         runs LANES threads at once; `at.thread` is the first lane's thread
//   SCALAR_KERNEL  runs one thread at a time, on both devices
//   TEAM_KERNEL and SCALAR_TEAM_KERNEL also sum or scan across threads; see team.h
//
// Define WIDE_LANES before this header where lanes hold 64-bit values.
typedef unsigned u32;
typedef unsigned long long u64;
typedef long long i64;
#if DOUBLE_PRECISION
typedef double real;
#else
typedef float real;
#endif
#define R(x) real(x)  // a bare 0.1 would drag float32 arithmetic into float64

#include "clock.h"
struct Work {
  int filter, thread, threads;
  Clock clock;
  bool closing;   // for team.h, on a CPU
  u32* arrivals;  // for team.h, on a GPU
};

#define WARP 32
#define BLOCK_THREADS 128
#define KERNEL FN void
#define SCALAR_KERNEL FN void
#define TEAM_KERNEL FN void
#define SCALAR_TEAM_KERNEL FN void

#ifdef __CUDACC_RTC__
#include "lanes_cuda.h"
#else
#include "lanes_cpu.h"
#endif

typedef decltype(vreal() < vreal()) mask;

FN real infinity() { return reinterpret<float>(0x7f800000); }
FN int lesser(int a, int b) { return a < b ? a : b; }
template <class A, class B> FN vreal pick(mask m, A a, B b) { return m ? lanes(a) : lanes(b); }
FN mask below(int first, int n) { return as_mask(lane_numbers() < n - first); }

// Where a row of n values starts. Mirrors `pitch_for` in launch.py.
FN i64 row_start(int row, int n) {
  int pitch = (n + WARP - 1) & -WARP;
  return i64(row) * (pitch & 1023 ? pitch : pitch + WARP);
}

// A warp owns a tile of WARP * depth particles. A thread takes every WARP-th, from this one on.
FN int first_particle(Work at, int depth) {
  return (at.thread & -WARP) * depth + (at.thread & (WARP - 1));
}
#define FOR_EACH_PARTICLE(i, at, depth, n) \
  for (int i = first_particle(at, depth), end_ = lesser(n, i + WARP * depth); i < end_; i += WARP)

// For work whose result does not depend on which thread does it. A CPU then takes consecutive particles.
#ifdef __CUDACC_RTC__
#define FOR_ANY_SHARE FOR_EACH_PARTICLE
#else
#define FOR_ANY_SHARE(i, at, depth, n) \
  for (int i = at.thread * depth, end_ = lesser(n, i + LANES * depth); i < end_; i += LANES)
#endif
