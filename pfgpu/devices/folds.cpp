// The CPU's counterparts of CuPy's reductions and scan. Each has one fixed order of additions.
#include "lanes.h"

template <class T, class F> FN T fold(const T* values, int n, T start, F combine) {
  T running[WARP];  // n is a multiple of WARP
  for (int l = 0; l < WARP; l++) running[l] = start;
  for (int i = 0; i < n; i += WARP)
    for (int l = 0; l < WARP; l++) running[l] = combine(running[l], values[i + l]);
  UNROLL for (int half = WARP / 2; half; half /= 2)
    for (int l = 0; l < half; l++) running[l] = combine(running[l], running[l + half]);
  return running[0];
}

template <class T> FN void fold_max(Work at, const T* partials, T* out, int n, int row_stride) {
  out[i64(at.clock.row) * row_stride + at.thread] =
      fold(partials + i64(at.thread) * n, n, T(-infinity()), [](T a, T b) { return a > b ? a : b; });
}

SCALAR_KERNEL max_float32(Work at, const float* partials, float* out, int n, int row_stride) {
  fold_max(at, partials, out, n, row_stride);
}

SCALAR_KERNEL max_float64(Work at, const double* partials, double* out, int n, int row_stride) {
  fold_max(at, partials, out, n, row_stride);
}

SCALAR_KERNEL sum_float64(Work at, const double* partials, double* out, int n, int row_stride) {
  out[i64(at.clock.row) * row_stride + at.thread] =
      fold(partials + i64(at.thread) * n, n, 0.0, [](double a, double b) { return a + b; });
}

SCALAR_KERNEL scan(Work, const u64* values, u64* out, int n) {
  u64 sum = 0;
  for (int i = 0; i < n; i++) out[i] = sum += values[i];
}
