// What the filter's kernels share. Python reads the enums and numbers from here.
#include "functions.h"
#include "team.h"

// A filter's log-weights are stored unnormalised, with their maximum and the sum of
// exp(log-weight - maximum) beside them. Resampling only sets FLAT, which means "all equal".
enum Carry { TOP, SUM, FLAT, CARRY };
enum Peak { PEAK_WEIGHT, PEAK_FAULT, PEAKS };
enum Total { TOTAL_WEIGHT, TOTAL_SQUARE, TOTAL_MASS, TOTALS };
enum Record { ESS, INCREMENT, ROUNDS, MASS, FAULT, RECORD };
// What a weighing is for. An auxiliary filter weighs twice a step.
enum Role { ONLY_WEIGHING, LOOKING_AHEAD, AFTER_LOOKING };
#define COLLAPSE -1         // the model's own faults count from 1,
#define FAULTS_AHEAD 65536  // or while looking ahead, from one more than this

// The log-weights, less their maximum.
struct Carried {
  const real* values;
  real top;
  bool flat;
  FN Carried(int filter, const real* log_weights, const double* carry, int n, bool resampled = false)
      : values(log_weights + row_start(filter, n)),
        top(real(carry[filter * CARRY + TOP])),
        flat(resampled || int(carry[filter * CARRY + FLAT])) {}
  FN vreal operator[](int i) const { return flat ? lanes(R(0)) : load(values + i) - top; }
};

// Where component k of a filter's particles starts.
FN i64 component_start(int filter, int k, int components, int n) {
  return row_start(filter, n) * components + row_start(k, n);
}
