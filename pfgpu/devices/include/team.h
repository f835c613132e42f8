// Sums, scans and counts across a filter's threads. A TEAM_KERNEL has two parts:
//
//   IN_EACH_THREAD(at) { ...; post<Sum>(at, parts, quantities, k, value); }
//   WHEN_ALL_ARE_DONE(at) { double total = collect<Sum>(at, parts, quantities, k); if (leads()) ... }
//
// On a GPU the second part runs in all threads of the filter's last block to finish. On a CPU it is a
// launch of its own. Every thread must reach each call here, so a team kernel may return early only
// for a reason that the whole filter shares; and it may be given threads past `at.threads`, which have
// no particles. The order of additions is fixed, so a seed gives one result.
//
//   post, collect              a sum or a maximum; `parts` has room for `quantities` values a thread
//   post_running, end_running  a scan of one integer a thread, in a SCALAR_TEAM_KERNEL
//   running_total              reads that scan, in a later kernel
//   tally, tally_most          integer counters, of which a CPU's warps must each have their own
//   FOR_SHARED, meet           in the second part: a loop shared among its threads, and a barrier
#include "lanes.h"

struct Sum {
  template <class T> static FN T nothing() { return 0; }
  template <class T> static FN T of(T a, T b) { return a + b; }
};
struct Most {
  template <class T> static FN T nothing() { return -infinity(); }
  template <class T> static FN T of(T a, T b) { return a > b ? a : b; }
};

template <class T> FN T* parts_of(Work at, T* parts, int quantities, int which) {
  return parts + (i64(at.filter) * quantities + which) * at.threads;
}

// A filter's scan takes this many values, and one more for every WARP of them or part of that.
FN i64 running_start(int filter, int threads) { return i64(filter) * (threads + (threads + WARP - 1) / WARP); }

#ifdef __CUDACC_RTC__
#include "team_cuda.h"
#else
#include "team_cpu.h"
#endif
