// For a resampler that stands alone; in a filter, `weigh` does this.
#include "team.h"
#include "resamplers/_shared/mass.h"

TEAM_KERNEL weigh_given(Work at, const float* weights, double* parts, i64* mass, int n, int depth) {
  IN_EACH_THREAD(at) {
    vi32 own = vi32{};
    FOR_EACH_PARTICLE(i, at, depth, n) own += mass_of(load(weights + row_start(at.filter, n) + i));
    post<Sum>(at, parts, 1, 0, convert<vf64>(own));
  }
  WHEN_ALL_ARE_DONE(at) {
    double total = collect<Sum>(at, parts, 1, 0);
    if (leads()) mass[at.filter] = i64(total);
  }
}
