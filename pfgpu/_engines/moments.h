// Means and variances, from float64 sums of w, w d and w d^2, where d is the distance from a centre.
// `moments` is (rows, filters, 2, components).
#include "_engines/state.h"

FN int quantities(int components) { return 1 + 2 * components; }

// The weight of each lane's particle, and 0 past the last.
FN vreal weights_at(const Carried& carried, int i, int n) {
  return pick(below(i, n), carried.flat ? lanes(R(1)) : exp(carried[i]), R(0));
}

// `value(i)` gives component k of particles i and on.
template <class F>
FN void post_moments(Work at, const Carried& carried, double centre, double* parts, int k, int components, int n,
                     int depth, F value) {
  Wide total(lanes(R(0))), first = total, second = total;
  int whole = carried.flat ? n - LANES : -1, counted = 0;  // up to there, every weight is 1
  FOR_EACH_PARTICLE(i, at, depth, n) if (i <= whole) {
    Wide d(value(i));
    counted++;
    UNROLL for (int h = 0; h < HALVES; h++) {
      auto distance = d.half[h] - centre;
      first.half[h] += distance, second.half[h] += distance * distance;
    }
  } else {
    vreal weight = weights_at(carried, i, n);
    Wide w(weight), d(pick(weight > R(0), value(i), R(0)));
    UNROLL for (int h = 0; h < HALVES; h++) {
      auto distance = d.half[h] - centre, moment = w.half[h] * distance;
      total.half[h] += w.half[h], first.half[h] += moment, second.half[h] += moment * distance;
    }
  }
  UNROLL for (int h = 0; h < HALVES; h++) total.half[h] += double(counted);
  if (k == 0) post<Sum>(at, parts, quantities(components), 0, total);
  post<Sum>(at, parts, quantities(components), 1 + 2 * k, first);
  post<Sum>(at, parts, quantities(components), 2 + 2 * k, second);
}

template <class F> FN void collect_moments(Work at, double* parts, double* out, int components, F centre) {
  double total = collect<Sum>(at, parts, quantities(components), 0);
  for (int k = 0; k < components; k++) {
    double first = collect<Sum>(at, parts, quantities(components), 1 + 2 * k) / total;
    double variance = collect<Sum>(at, parts, quantities(components), 2 + 2 * k) / total - first * first;
    if (leads()) out[k] = centre(k) + first, out[components + k] = variance < 0 ? 0 : variance;
  }
}

template <class T> FN T* own_moments(Work at, T* moments, int filter, int filters, int components) {
  return moments + (i64(at.clock.row) * filters + filter) * 2 * components;
}
