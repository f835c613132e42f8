// What the filter's kernels share. base.py and compiled.py mirror the enums.
#include "functions.h"

// A filter's log-weights are stored unnormalised, with their maximum and the sum of
// exp(log-weight - maximum) beside them. Resampling only sets FLAT, which means "all equal".
enum Carry { TOP, SUM, FLAT, CARRY };
enum Peak { PEAK_WEIGHT, PEAK_FAULT, PEAKS };
enum Total { TOTAL_WEIGHT, TOTAL_SQUARE, TOTAL_MASS, TOTALS };
enum Record { ESS, INCREMENT, ROUNDS, MASS, FAULT, RECORD };
#define COLLAPSE -1  // the model's own faults count from 1

// The log-weights, less their maximum.
struct Carried {
  const real* values;
  real top;
  bool flat;
  FN Carried(Work at, const real* log_weights, const double* carry, int n)
      : values(log_weights + row_start(at.filter, n)),
        top(real(carry[at.filter * CARRY + TOP])),
        flat(int(carry[at.filter * CARRY + FLAT])) {}
  FN vreal operator[](int i) const { return flat ? lanes(R(0)) : load(values + i) - top; }
};

template <class T> FN T* partial(T* partials, Work at, int quantities, int which) {
  return partials + (i64(at.filter) * quantities + which) * at.threads + at.thread;
}
