// For a resampler that stands alone; in a filter, `weigh` does this.
#include "lanes.h"
#include "resamplers/mass.h"

KERNEL weigh_given(Work at, const float* weights, double* partials, int n, int depth) {
  vi32 mass = vi32{};
  FOR_EACH_PARTICLE(i, at, depth, n)
    mass += mass_of(load(weights + row_start(at.filter, n) + i));
  store(partials + i64(at.filter) * at.threads + at.thread, convert<vf64>(mass));
}
