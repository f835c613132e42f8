// Where a shared offset sends a chain. Mirrors `proposals` in megopolis.py.
// `read` calls use(v, weights there) for each vector of chains in turn.
#include "resamplers/_shared/chains.h"

// When n is whole warps, a warp reads one aligned run of weights, rotated.
struct Aligned {
  template <class F> static FN void read(const Chains& chains, int offset, int n, F use) {
    int first = wrap((chains.start[0] & -WARP) + (offset & -WARP), n);
    auto from = [&](int v, const float* run) INLINED {
      int lane = PARTS > 1 ? v % PARTS * LANES : chains.start[0] & (WARP - 1);
      prefetch(run + CHAINS * WARP + lane);  // what the next tile reads in this round
      use(v, load_rotated(run, (lane + offset) & (WARP - 1)));
    };
    if (first + CHAINS * WARP <= n) EACH_VECTOR(v) from(v, chains.w + first + v / PARTS * WARP);
    else EACH_VECTOR(v) {
      from(v, chains.w + first);
      if (v % PARTS == PARTS - 1) first = wrap(first + WARP, n);
    }
  }
  static FN vi32 index(int start, vi32 offset, int n) {
    vi32 run = (offset & -WARP) + (start & -WARP);
    return select(run >= n, run - n, run) + ((offset + start + lane_numbers()) & (WARP - 1));
  }
};

// Otherwise it reads consecutive weights from wherever the offset falls.
struct Plain {
  template <class F> static FN void read(const Chains& chains, int offset, int n, F use) {
    EACH_VECTOR(v) {
      int j = wrap(chains.start[v] + offset, n);
      prefetch(chains.w + j + CHAINS * WARP);
      use(v, load_ring(chains.w, j, n));
    }
  }
  static FN vi32 index(int start, vi32 offset, int n) {
    vi32 j = offset + start;
    return ring_index(select(j >= n, j - n, j), n);
  }
};

FN bool whole_warps(int n, int size) { return size == n && n % WARP == 0; }
