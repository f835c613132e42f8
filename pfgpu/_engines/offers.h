// Draws from a step's weights, for paths that walk back.
#include "random.h"

// `offered` is a fresh systematic resampling, with an entry for each path. A path's own entry would
// depend on where the path is, and bias its Metropolis step. One picked at random does not: it is
// each particle with exactly that particle's weight, at a fraction of a multinomial search's cost.
struct Offers {
  Stream<vu32> stream;
  const int* pool;
  int paths;
  FN Offers(Work at, const int* offered, int paths)
      : stream(lane_stream(at, PER_THREAD)), pool(offered + row_start(at.filter, paths)), paths(paths) {}
  FN vi32 next() { return gather(pool, vi32(stream.below(paths))); }
};
