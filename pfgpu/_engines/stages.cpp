// The kernels that do not depend on the model. After a fault they all do nothing, until the host has
// seen it: `halted` then holds 1 + the row that failed.
#include "_engines/moments.h"
#include "resamplers/_shared/mass.h"
#include "resamplers/_shared/rounds.h"

// The weights, scaled to a maximum of 1; if all are zero, the old ones stay. Then the step's record,
// whether to resample, and B.
// `in_place` says that `advance` wrote float32 log-weights into `weights`, as nothing needs them after.
TEAM_KERNEL weigh(Work at, const real* old_log_weights, const double* old_carry, real* log_weights,
                  double* carry, const real* peaks, int* halted, float* weights, double* total_parts,
                  int* rounds, i64* mass, double* records, int n, int depth, int filters, int in_place,
                  int role, double least_ess, int skip_collapse, int fixed_rounds, double log_epsilon) {
  // Another filter may halt at any moment in this launch, and that must not part a block's threads.
  int f = at.filter, stopped = settled(halted);
  if (stopped && stopped != at.clock.row + 1) {
    if (at.thread == 0) rounds[f] = 0;
    return;
  }
  Carried old(f, old_log_weights, old_carry, n, role == AFTER_LOOKING && rounds[f]);
  peaks += f * PEAKS;
  bool collapsed = peaks[PEAK_WEIGHT] == -infinity();
  real top = collapsed ? 0 : peaks[PEAK_WEIGHT];

  IN_EACH_THREAD(at) {
    weights += row_start(f, n);
    log_weights = in_place ? (real*)weights : log_weights + row_start(f, n);
    if (collapsed) FOR_EACH_PARTICLE(i, at, depth, n) store(log_weights + i, old[i]);
    vreal sum = lanes(R(0)), squares = sum;
    vi32 own_mass = vi32{};
    FOR_EACH_PARTICLE(i, at, depth, n) {
      prefetch(log_weights + i + WARP * depth);
      vreal w = pick(below(i, n), exp(load(log_weights + i) - top), R(0));
      vf32 single = convert<vf32>(w);
      store(weights + i, single);
      sum += w, squares += w * w, own_mass += mass_of(single);
    }
    post<Sum>(at, total_parts, TOTALS, TOTAL_WEIGHT, Wide(sum));
    post<Sum>(at, total_parts, TOTALS, TOTAL_SQUARE, Wide(squares));
    post<Sum>(at, total_parts, TOTALS, TOTAL_MASS, convert<vf64>(own_mass));
  }
  WHEN_ALL_ARE_DONE(at) {
    double totals[TOTALS], *record = records + (i64(at.clock.row) * filters + f) * RECORD;
    UNROLL for (int k = 0; k < TOTALS; k++) totals[k] = collect<Sum>(at, total_parts, TOTALS, k);
    if (!leads() || (role == AFTER_LOOKING && record[FAULT] != 0)) return;
    int fault = peaks[PEAK_FAULT] > -infinity() ? int(-peaks[PEAK_FAULT]) : 0;
    if (role == LOOKING_AHEAD) fault += fault ? FAULTS_AHEAD : 0;
    else if (!fault && collapsed && !skip_collapse) fault = COLLAPSE;
    record[FAULT] = fault;
    if (fault) {
      *halted = at.clock.row + 1;
      rounds[f] = 0;
      return;
    }
    double sum = totals[TOTAL_WEIGHT], before = role == AFTER_LOOKING && rounds[f] ? record[INCREMENT] : 0;
    carry += f * CARRY;
    carry[TOP] = top, carry[SUM] = sum, carry[FLAT] = 0;
    record[INCREMENT] = before + peaks[PEAK_WEIGHT] + DOUBLE_LIBM(log)(sum / (old.flat ? n : old_carry[f * CARRY + SUM]));
    record[ESS] = sum * sum / totals[TOTAL_SQUARE];
    mass[f] = i64(totals[TOTAL_MASS]);
    if (role == AFTER_LOOKING) return;
    double evenness = totals[TOTAL_MASS] / (n * double(1 << MASS_BITS));
    bool due = record[ESS] < least_ess && !(role == LOOKING_AHEAD && collapsed);
    record[MASS] = totals[TOTAL_MASS];
    record[ROUNDS] = rounds[f] = !due ? 0 : fixed_rounds ? fixed_rounds : rounds_for(evenness, log_epsilon);
  }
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
    const real* x = states + component_start(at.filter, k, components, n);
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

// Equal weights take particle 0 for the centre. That may be far from the mass of unequal ones, so
// for them a `rough` pass about zero comes first, and its mean is the centre.
TEAM_KERNEL measure(Work at, const real* values, const real* log_weights, const double* carry,
                    const int* halted, double* parts, double* moments, int n, int components, int depth,
                    int filters, int rough) {
  Carried carried(at.filter, log_weights, carry, n);
  if (*halted || (rough && carried.flat)) return;
  moments = own_moments(at, moments, at.filter, filters, components);
  auto component = [&](int k) INLINED { return values + component_start(at.filter, k, components, n); };
  auto centre = [&](int k) INLINED -> double { return rough ? 0 : carried.flat ? *component(k) : moments[k]; };
  IN_EACH_THREAD(at) for (int k = 0; k < components; k++) {
    const real* x = component(k);
    post_moments(at, carried, centre(k), parts, k, components, n, depth, [&](int i) INLINED {
      prefetch(x + i + WARP * depth);
      return load(x + i);
    });
  }
  WHEN_ALL_ARE_DONE(at) collect_moments(at, parts, moments, components, centre);
}
