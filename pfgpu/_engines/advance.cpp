// Predict and update, fused. It writes beside the old state, so that a step which fails has changed
// nothing. `resampled` says which filters an auxiliary filter's first stage has just resampled.
#include "_engines/traced.h"

TEAM_KERNEL advance(Work at, const real* states, real* next_states, const real* log_weights,
                    real* next_log_weights, const double* carry, const int* resampled, const real* constants,
                    const real* tables, const real* observations, const int* halted, real* peak_parts,
                    real* peaks, int n, int depth, int filters) {
  if (*halted) return;
  IN_EACH_THREAD(at) {
    const real* __restrict__ c = own_constants(at, constants);
    const real* __restrict__ z = observations + (i64(at.clock.row) * filters + at.filter) * @OBSERVED@;
    i64 pitch = row_start(1, n);
    const real* __restrict__ x = states + at.filter * pitch * @COMPONENTS@;
    real* __restrict__ next_x = next_states + at.filter * pitch * @COMPONENTS@;
    real* __restrict__ next_weights = next_log_weights + at.filter * pitch;
    Carried carried(at.filter, log_weights, carry, n, resampled[at.filter]);
    Noise noise(at, PREDICT);
    vreal top = lanes(-infinity());
    vi32 fault = NO_FAULT;

    FOR_EACH_PARTICLE(i, at, depth, n) {
      mask present = below(i, n);
      vreal log_weight = carried[i];
      vi32 least = fault;
      CHECKING_INTO(least);
      @BODY@
      store(next_weights + i, log_weight);
      fault = select(present, least, fault);
      top = pick(present & (log_weight > top), log_weight, top);
    }
    post<Most>(at, peak_parts, PEAKS, PEAK_WEIGHT, top);
    // Negated, so that the same maximum finds the least.
    post<Most>(at, peak_parts, PEAKS, PEAK_FAULT, pick(as_mask(fault < NO_FAULT), -convert<vreal>(fault), -infinity()));
  }
  WHEN_ALL_ARE_DONE(at) for (int k = 0; k < PEAKS; k++) {
    real peak = collect<Most>(at, peak_parts, PEAKS, k);
    if (leads()) peaks[at.filter * PEAKS + k] = peak;
  }
}
