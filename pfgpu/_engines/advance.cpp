// Predict and update, fused. program.py puts the traced model in place of the @ marks.
// It writes beside the old state, so that a step which fails has changed nothing.
#include "_engines/state.h"
#include "samplers.h"

KERNEL advance(Work at, const real* states, real* next_states, const real* log_weights,
               real* next_log_weights, const double* carry, const real* constants, const real* tables,
               const real* observations, const int* halted, real* peaks, int n, int depth, int filters) {
  if (*halted) return;
  const real* __restrict__ c = constants + at.clock.constants;
  const real* __restrict__ filter_c = c + @CONSTANTS@ + at.filter * @FILTER_CONSTANTS@;
  const real* __restrict__ z = observations + (i64(at.clock.row) * filters + at.filter) * @OBSERVED@;
  i64 pitch = row_start(1, n);
  const real* __restrict__ x = states + at.filter * pitch * @COMPONENTS@;
  real* __restrict__ next_x = next_states + at.filter * pitch * @COMPONENTS@;
  real* __restrict__ next_weights = next_log_weights + at.filter * pitch;
  Carried carried(at, log_weights, carry, n);
  Noise noise(at, PREDICT);
  vreal top = lanes(-infinity()), fault = lanes(R(0));

  FOR_EACH_PARTICLE(i, at, depth, n) {
    // Faults are numbered in the order they are checked, so the least one is the cause.
    vreal cause = lanes(infinity()), log_weight = carried[i];
    auto check = [&](mask holds, int number) {
      cause = pick(holds, cause, pick(cause < R(number), cause, R(number)));
    };
    @BODY@
    mask present = below(i, n);
    store(next_weights + i, log_weight);
    top = pick(present & (log_weight > top), log_weight, top);
    if (any(cause < infinity())) fault = maximum(fault, pick(present, R(1) / cause, R(0)));
  }
  store(partial(peaks, at, PEAKS, PEAK_WEIGHT), top);
  store(partial(peaks, at, PEAKS, PEAK_FAULT), fault);  // the reciprocal, so that a maximum finds it
}
