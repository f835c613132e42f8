// The functions that traced expressions call, with NumPy's results at NaN and infinity.
#include "lanes.h"
#define PI 3.14159265358979323846
#ifdef __CUDACC_RTC__
#include "elementary_cuda.h"
#else
#include "elementary_cpu.h"
#endif

FROM_LIBM(asin) FROM_LIBM(acos) FROM_LIBM(sinh) FROM_LIBM(cosh) FROM_LIBM(asinh) FROM_LIBM(acosh)
FROM_LIBM(atanh) FROM_LIBM(cbrt) FROM_LIBM(exp2) FROM_LIBM(log2) FROM_LIBM(log10)

FN mask finite(vreal x) { return fabs(x) < infinity(); }
FN vreal maximum(vreal a, vreal b) { return pick((a > b) | (a != a), a, b); }
FN vreal minimum(vreal a, vreal b) { return pick((a < b) | (a != a), a, b); }
FN vreal fmax(vreal a, vreal b) { return pick((a > b) | (b != b), a, b); }
FN vreal fmin(vreal a, vreal b) { return pick((a < b) | (b != b), a, b); }
FN vreal sign(vreal x) { return pick(x > R(0), R(1), pick(x < R(0), R(-1), fabs(x))); }

// The exponent is a run-time value, so the common ones are told apart here, not when tracing.
OUTLINED vreal other_power(vreal x, vreal y) {
  if (!any(y != R(3))) return x * x * x;
  if (!any(y != R(4))) return (x * x) * (x * x);
  if (!any(y != R(-1))) return R(1) / x;
  if (!any((y != R(0.5)) | (x <= R(0)))) return sqrt(x);
  return pow(x, y);
}
FN vreal power(vreal x, vreal y) { return !any(y != R(2)) ? x * x : !any(y != R(1)) ? x : other_power(x, y); }

FN mask signs_differ(vreal rest, vreal y) { return (rest != R(0)) & ((rest < R(0)) != (y < R(0))); }
FN vreal remainder(vreal x, vreal y) {
  vreal rest = fmod(x, y);
  return pick(rest == R(0), copysign(rest, y), pick(signs_differ(rest, y), rest + y, rest));
}
FN vreal floor_divide(vreal x, vreal y) {
  vreal rest = fmod(x, y);
  vreal quotient = (x - rest) / y - pick(signs_differ(rest, y), R(1), R(0)), whole = floor(quotient);
  whole = pick(quotient - whole > R(0.5), whole + R(1), whole);
  return pick(y == R(0), x / y, pick(quotient == R(0), copysign(quotient, x / y), whole));
}
FN vreal logaddexp(vreal a, vreal b) {
  // log(1 + e) is 2 atanh(s), and s is at most a third. Equal infinities have no difference to take.
  vreal e = exp(pick(a == b, R(0), -fabs(a - b))), s = e / (e + R(2)), series = lanes(R(0));
  UNROLL for (int k = DOUBLE_PRECISION ? 16 : 6; k >= 0; k--) series = series * (s * s) + R(2) / R(2 * k + 1);
  return pick(a > b, a, b) + s * series;
}

// lgamma(k + 1) less Stirling's approximation to it, for k >= 8.
FN vreal stirling_error(vreal k) {
  vreal r = R(1) / k, s = r * r, tail = lanes(R(1. / 1260));
#if DOUBLE_PRECISION
  tail -= s * (1. / 1680 - s * (1. / 1188 - s * (691. / 360360 - s * (1. / 156))));
#endif
  return r * (R(1. / 12) - s * (R(1. / 360) - s * tail));
}

// k log(mean) - mean - lgamma(k + 1), for real k >= 0, given gap = k - mean. tracing/special.py
// has the derivation.
OUTLINED_ON_CPU vreal log_poisson(vreal k, vreal mean, vreal gap) {
  mask small = k < R(8);
  vreal result = lanes(R(0));
  if (any(small)) {
    vreal shifted = k + R(8), rising = shifted;
    UNROLL for (int i = 1; i < 8; i++) rising *= k + R(i);
    vreal log_factorial = (shifted + R(0.5)) * log_of_normal(shifted) - shifted +
                          R(0.9189385332046727) + stirling_error(shifted) - log_of_normal(rising);
    result = pick(k == R(0), R(0), k * log(mean) - log_factorial) - mean;
  }
  if (any(!small)) {
    vreal v = gap / (k + mean), series = lanes(R(0));
    UNROLL for (int j = DOUBLE_PRECISION ? 13 : 6; j > 0; j--)
      series = (series + R(1) / R(2 * j + 1)) * (v * v);
    vreal deviance = pick(fabs(v) < R(0.25), v * (gap + R(2) * k * series), -k * log(mean / k) - gap);
    result = pick(small, result, -deviance - stirling_error(k) - R(0.5) * log(R(2 * PI) * k));
  }
  return pick(mean == infinity(), -infinity(), result);
}

// A whole number too large for one float32 constant arrives as two.
FN int whole(real high, real low) { return int(high) * 4096 + int(low); }

template <class V> FN mask in_range(V position, int length) {
  return as_mask((position > -splat<V>(decltype(lane(position, 0))(length)) - 1) &
                 (position < splat<V>(decltype(lane(position, 0))(length))));
}

// One more axis of a table's flat index. Out of range gives 0; the tracer adds the check.
template <class V> FN vi32 index_axis(vi32 outer, V position, int length) {
  vi32 i = convert<vi32>(select(in_range(position, length), position, V{}));
  return outer * length + select(i < 0, i + length, i);
}

// The same where all lanes have one position, as in a loop.
template <class T> FN bool in_range_for_all(T position, int length) { return position > T(-1 - length) && position < T(length); }
template <class T> FN int index_for_all(int outer, T position, int length) {
  int i = in_range_for_all(position, length) ? int(position) : 0;
  return outer * length + (i < 0 ? i + length : i);
}

// For index arithmetic in float64.
FN vf64 exact_trunc(vf64 x) {
  auto small = (x < 0x1p62) & (x > -0x1p62);
  return select(small, convert<vf64>(convert<vi64>(select(small, x, vf64{}))), x);
}
FN vf64 exact_floor(vf64 x) {
  vf64 whole = exact_trunc(x);
  return select(whole > x, whole - 1, whole);
}

// np.interp, through the n points (xs, ys).
FN vreal interpolate(vreal x, const real* xs, const real* ys, int n) {
  vi32 i = vi32{};
  for (int span = n; span > 1; span -= span / 2)
    i = select(gather(xs, i + span / 2) <= x, i + span / 2, i);
  vi32 next = select(i < n - 1, i + 1, i);
  vreal x0 = gather(xs, i), y0 = gather(ys, i);
  vreal slope = (gather(ys, next) - y0) / (gather(xs, next) - x0);
  return pick((x <= x0) | (x >= xs[n - 1]), y0, y0 + slope * (x - x0));
}

// log(erfc(y)) + y^2, for y >= 0. tracing/special.py has the method.
FN vreal log_scaled_erfc(vreal y) {
  constexpr real SWITCH = DOUBLE_PRECISION ? 2 : 1.25;  // the series cancels above it
  vreal near = minimum(y, lanes(SWITCH)), far = maximum(y, lanes(SWITCH)), square = near * near;
  vreal series = lanes(R(1)), fraction = far;
  if (any(y < SWITCH))
    ROLLED for (int k = DOUBLE_PRECISION ? 34 : 13; k > 0; k--) series = R(1) + series * square * (R(2) / R(2 * k + 1));
  if (any(y >= SWITCH))
    ROLLED for (int k = DOUBLE_PRECISION ? 56 : 28; k > 0; k--) fraction = far + R(0.5) * R(k) / fraction;
  return log(pick(y < SWITCH, exp(square) - R(1.1283791670955126) * near * series, R(0.5641895835477563) / fraction));
}

OUTLINED_ON_CPU vreal log_normal_cdf(vreal x) {
  vreal tail = log_scaled_erfc(fabs(x) * R(0.7071067811865476)) - R(0.5) * x * x - R(0.6931471805599453);
  return pick(x < R(0), tail, log1p(-exp(tail)));
}

// The x at which log_normal_cdf is `log_p`, for p up to a half.
OUTLINED vreal normal_quantile(vreal log_p) {
  vreal s = sqrt(R(-2) * log_p), x = (R(2.30753) + R(0.27061) * s) / (R(1) + s * (R(0.99229) + R(0.04481) * s)) - s;
  ROLLED for (int k = 0; k < (DOUBLE_PRECISION ? 4 : 2); k++) {
    vreal at = log_normal_cdf(x);
    x -= (at - log_p) * exp(at + R(0.5) * x * x + R(0.9189385332046727));
  }
  return x;
}
