// For merge.cpp: where in its stratum each target falls, as `Strata` draws it.
#include "resamplers/_shared/cdf.h"

KERNEL draw_strata(Work at, const int* rounds, u32* fractions, int size) {
  if (!rounds[at.filter]) return;
  Stream<vu32> own = lane_stream(at, PER_THREAD);
  FOR_EACH_PARTICLE(j, at, TARGETS, size) store(fractions + row_start(at.filter, size) + j, own.next());
}
