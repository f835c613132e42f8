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
  vreal top = lanes(-infinity());
  // Faults are numbered in the order they are checked, so the least one is the cause.
  vi32 none = vi32{} + (1 << 20), fault = none;

  FOR_EACH_PARTICLE(i, at, depth, n) {
    mask present = below(i, n);
    vreal log_weight = carried[i];
    vi32 least = fault;
    auto check = [&](mask holds, int number) INLINED {
      vi32 found = select(holds, none, vi32{} + number);
      least = found < least ? found : least;
    };
    @BODY@
    store(next_weights + i, log_weight);
    fault = select(present, least, fault);
    top = pick(present & (log_weight > top), log_weight, top);
  }
  store(partial(peaks, at, PEAKS, PEAK_WEIGHT), top);
  // Negated, so that the same maximum finds the least.
  store(partial(peaks, at, PEAKS, PEAK_FAULT), pick(as_mask(fault < none), -convert<vreal>(fault), -infinity()));
}
