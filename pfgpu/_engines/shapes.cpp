// Circular means and covariances. Here `at.filter` counts through each filter's components.
#include "_engines/moments.h"

// Each angle's circular mean, into `directions`: (rows, filters, components).
TEAM_KERNEL find_directions(Work at, const real* values, const real* log_weights, const double* carry,
                            const double* periods, const int* halted, double* parts, double* directions, int n,
                            int components, int depth, int filters) {
  double period = periods[at.filter % components];
  if (*halted || period == 0) return;
  IN_EACH_THREAD(at) {
    Carried carried(at.filter / components, log_weights, carry, n);
    const real* x = values + row_start(at.filter, n);
    vreal sines = lanes(R(0)), cosines = sines;
    FOR_EACH_PARTICLE(i, at, depth, n) {
      vreal w = weights_at(carried, i, n), angle = pick(w > R(0), load(x + i), R(0));
      angle = (angle - rint(angle * real(1 / period)) * real(period)) * real(2 * PI / period);
      sines += w * sin(angle), cosines += w * cos(angle);
    }
    post<Sum>(at, parts, 2, 0, Wide(sines));
    post<Sum>(at, parts, 2, 1, Wide(cosines));
  }
  WHEN_ALL_ARE_DONE(at) {
    double sines = collect<Sum>(at, parts, 2, 0), cosines = collect<Sum>(at, parts, 2, 1);
    if (leads()) directions[i64(at.clock.row) * filters * components + at.filter] = DOUBLE_LIBM(atan2)(sines, cosines) * (period / (2 * PI));
  }
}

// A copy in which each angle is within half a period of its circular mean.
KERNEL unwrap(Work at, const real* values, const double* periods, const double* directions, const int* halted,
              real* unwrapped, int n, int components, int depth, int filters) {
  if (*halted) return;
  real period = periods[at.filter % components], per_period = period != 0 ? 1 / period : 0;
  real centre = directions[i64(at.clock.row) * filters * components + at.filter];
  FOR_ANY_SHARE(i, at, depth, n) {
    vreal x = load(values + row_start(at.filter, n) + i);
    store(unwrapped + row_start(at.filter, n) + i, x - rint((x - centre) * per_period) * period);
  }
}

// Row j of the covariance, up to its diagonal, about the means that `measure` has found.
TEAM_KERNEL covary(Work at, const real* values, const real* log_weights, const double* carry,
                   const double* moments, const int* halted, double* parts, double* covariances, int n,
                   int components, int depth, int filters) {
  if (*halted) return;
  int f = at.filter / components, j = at.filter % components;
  const double* means = own_moments(at, moments, f, filters, components);
  IN_EACH_THREAD(at) {
    Carried carried(f, log_weights, carry, n);
    const real* x = values + row_start(at.filter, n);
    for (int k = 0; k <= j; k++) {
      const real* y = values + component_start(f, k, components, n);
      Wide total(lanes(R(0))), sum = total;
      FOR_EACH_PARTICLE(i, at, depth, n) {
        vreal weight = weights_at(carried, i, n);
        Wide w(weight), a(pick(weight > R(0), load(x + i), R(0))), b(pick(weight > R(0), load(y + i), R(0)));
        UNROLL for (int h = 0; h < HALVES; h++)
          total.half[h] += w.half[h], sum.half[h] += w.half[h] * (a.half[h] - means[j]) * (b.half[h] - means[k]);
      }
      if (k == 0) post<Sum>(at, parts, components + 1, components, total);
      post<Sum>(at, parts, components + 1, k, sum);
    }
  }
  WHEN_ALL_ARE_DONE(at) {
    double total = collect<Sum>(at, parts, components + 1, components);
    covariances += (i64(at.clock.row) * filters + f) * components * components;
    for (int k = 0; k <= j; k++) {
      double entry = collect<Sum>(at, parts, components + 1, k) / total;
      if (leads()) covariances[j * components + k] = covariances[k * components + j] = entry;
    }
  }
}
