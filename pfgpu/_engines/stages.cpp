// The kernels that do not depend on the model. After a fault they all do nothing, until the host has
// seen it: `halted` then holds 1 + the row that failed.
#include "_engines/state.h"
#include "resamplers/mass.h"

// The weights, scaled to a maximum of 1, and their sums. If all are zero, the old ones stay.
// `in_place` says that `advance` wrote float32 log-weights into `weights`, as nothing needs them after.
KERNEL weigh(Work at, const real* old_log_weights, const double* old_carry, real* log_weights,
             const real* peaks, const int* halted, float* weights, double* totals, int n, int depth,
             int in_place) {
  if (*halted) return;
  real top = peaks[at.filter * PEAKS + PEAK_WEIGHT];
  weights += row_start(at.filter, n);
  log_weights = in_place ? (real*)weights : log_weights + row_start(at.filter, n);
  if (top == -infinity()) {
    Carried old(at, old_log_weights, old_carry, n);
    FOR_EACH_PARTICLE(i, at, depth, n) store(log_weights + i, old[i]);
    top = 0;
  }
  vreal sum = lanes(R(0)), squares = sum;
  vi32 mass = vi32{};
  FOR_EACH_PARTICLE(i, at, depth, n) {
    prefetch(log_weights + i + WARP * depth);
    vreal w = pick(below(i, n), exp(load(log_weights + i) - top), R(0));
    vf32 single = convert<vf32>(w);
    store(weights + i, single);
    sum += w, squares += w * w, mass += mass_of(single);
  }
  store(partial(totals, at, TOTALS, TOTAL_WEIGHT), convert<vf64>(sum));
  store(partial(totals, at, TOTALS, TOTAL_SQUARE), convert<vf64>(squares));
  store(partial(totals, at, TOTALS, TOTAL_MASS), convert<vf64>(mass));
}

#ifdef __CUDACC_RTC__
#define DOUBLE_LIBM(name) ::name
#else
#define DOUBLE_LIBM(name) __builtin_##name
#endif

// One thread a filter: the step's record, whether to resample, and B (see Rounds.choose).
SCALAR_KERNEL decide(Work at, const real* peaks, const double* totals, const double* old_carry,
                     double* carry, int* halted, int* rounds, i64* mass, double* records, int n,
                     double least_ess, int skip_collapse, int fixed_rounds, int most_rounds,
                     double log_epsilon) {
  int f = at.thread, stopped = *(volatile int*)halted;
  rounds[f] = 0;
  if (stopped && stopped != at.clock.row + 1) return;
  peaks += f * PEAKS, totals += f * TOTALS, old_carry += f * CARRY, carry += f * CARRY;
  double* record = records + (i64(at.clock.row) * at.threads + f) * RECORD;

  double top = peaks[PEAK_WEIGHT], sum = totals[TOTAL_WEIGHT];
  bool collapsed = top == -infinity();
  int fault = peaks[PEAK_FAULT] > -infinity() ? int(-peaks[PEAK_FAULT]) : 0;
  if (!fault && collapsed && !skip_collapse) fault = COLLAPSE;
  record[FAULT] = fault;
  if (fault) {
    *halted = at.clock.row + 1;
    return;
  }
  carry[TOP] = collapsed ? 0 : top, carry[SUM] = sum, carry[FLAT] = 0;
  record[INCREMENT] = top + DOUBLE_LIBM(log)(sum / (old_carry[FLAT] != 0 ? n : old_carry[SUM]));
  record[ESS] = sum * sum / totals[TOTAL_SQUARE];
  record[MASS] = totals[TOTAL_MASS];
  mass[f] = i64(totals[TOTAL_MASS]);
  if (record[ESS] < least_ess) {
    double evenness = totals[TOTAL_MASS] / (n * double(1 << MASS_BITS)), B = fixed_rounds;
    if (!fixed_rounds) {
      B = evenness < 1 ? DOUBLE_LIBM(ceil)(log_epsilon / DOUBLE_LIBM(log1p)(-evenness) - 1e-9) : 1;
      B = B < 1 ? 1 : B > most_rounds ? most_rounds : B;
    }
    rounds[f] = int(B);
  }
  record[ROUNDS] = rounds[f];
}

// Its own pass: gathering inside a resampler's loop costs many times more.
KERNEL copy_particles(Work at, const real* states, real* next_states, const int* ancestors,
                      const int* rounds, const int* halted, double* carry, int n, int components,
                      int depth, int already_copied) {
  if (*halted) return;
  bool resampled = rounds[at.filter];
  if (resampled && at.thread == 0) carry[at.filter * CARRY + FLAT] = 1;
  if (resampled && already_copied) return;
  ancestors += row_start(at.filter, n);
  for (int k = 0; k < components; k++) {
    const real* x = states + row_start(at.filter, n) * components + row_start(k, n);
    real* next_x = next_states + (x - states);
    FOR_ANY_SHARE(i, at, depth, n) {
      prefetch(next_x + i + 1024);
      if (resampled) {
        prefetch(ancestors + i + 1024);
        if (i + 256 < n) prefetch_indexed(x, ancestors + i + 256);
        copy_indexed(next_x + i, x, ancestors + i);
      } else store(next_x + i, load(x + i));
    }
  }
}

// Sums of w, and for each component of w d and w d^2, where d is the distance from a centre.
// Equal weights take particle 0 for the centre. That may be far from the mass of unequal ones, so
// for them a `rough` pass about zero comes first, and its mean is the centre.
KERNEL moments(Work at, const real* states, const real* log_weights, const double* carry,
               const double* rough_sums, const int* halted, double* sums, double* centres, int n,
               int components, int depth, int filters, int rough) {
  Carried carried(at, log_weights, carry, n);
  if (*halted || (rough && carried.flat)) return;
  int quantities = 1 + 2 * components;
  rough_sums += i64(at.filter) * quantities;
  for (int k = 0; k < components; k++) {
    const real* x = states + row_start(at.filter, n) * components + row_start(k, n);
    double centre = rough ? 0 : carried.flat ? x[0] : rough_sums[1 + k] / rough_sums[0];
    Wide total(lanes(R(0))), first = total, second = total;
    if (carried.flat && first_particle(at, depth) + WARP * (depth - 1) + LANES <= n) {
      total = Wide(lanes(real(depth)));
      FOR_EACH_PARTICLE(i, at, depth, n) {
        prefetch(x + i + WARP * depth);
        Wide d(load(x + i));
        UNROLL for (int h = 0; h < HALVES; h++) {
          auto distance = d.half[h] - centre;
          first.half[h] += distance, second.half[h] += distance * distance;
        }
      }
    } else FOR_EACH_PARTICLE(i, at, depth, n) {
      prefetch(x + i + WARP * depth);
      mask present = below(i, n);
      Wide w(pick(present, carried.flat ? lanes(R(1)) : exp(carried[i]), R(0)));
      Wide d(pick(present, load(x + i), R(0)));
      UNROLL for (int h = 0; h < HALVES; h++) {
        auto distance = d.half[h] - centre, moment = w.half[h] * distance;
        total.half[h] += w.half[h], first.half[h] += moment, second.half[h] += moment * distance;
      }
    }
    total.store(partial(sums, at, quantities, 0));
    first.store(partial(sums, at, quantities, 1 + k));
    second.store(partial(sums, at, quantities, 1 + components + k));
    if (at.thread == 0) centres[(i64(at.clock.row) * filters + at.filter) * components + k] = centre;
  }
}
