// Where a shared offset sends a chain. Mirrors `proposals` in megopolis.py.
#include "resamplers/chains.h"

// When n is whole warps, a warp reads one aligned run of weights, rotated.
struct Aligned {
  static FN vf32 weight(const float* w, int start, int offset, int n) {
    const float* run = w + wrap((start & -WARP) + (offset & -WARP), n);
    prefetch(run + CHAINS * WARP + (start & (WARP - 1)));  // what the next tile reads in this round
    return load_rotated(run, (start + offset) & (WARP - 1));
  }
  static FN vi32 index(int start, vi32 offset, int n) {
    vi32 run = (offset & -WARP) + (start & -WARP);
    return select(run >= n, run - n, run) + ((offset + start + lane_numbers()) & (WARP - 1));
  }
};

// Otherwise it reads consecutive weights from wherever the offset falls.
struct Plain {
  static FN vf32 weight(const float* w, int start, int offset, int n) {
    int j = wrap(start + offset, n);
    prefetch(w + j + CHAINS * WARP);
    return load_ring(w, j, n);
  }
  static FN vi32 index(int start, vi32 offset, int n) {
    vi32 j = offset + start;
    return ring_index(select(j >= n, j - n, j), n);
  }
};

FN bool whole_warps(int n, int size) { return size == n && n % WARP == 0; }
