// Elementary functions on SIMD vectors: a range reduction, then a Taylor series long enough for the
// precision. Arguments outside the reduction's range go to the C library, a lane at a time.
#if DOUBLE_PRECISION
#define LIBM(name) __builtin_##name
#define BY_PRECISION(f32, f64) f64
#define PACKED "pd"
typedef vi64 vbits;
#else
#define LIBM(name) __builtin_##name##f
#define BY_PRECISION(f32, f64) f32
#define PACKED "ps"
typedef vi32 vbits;
#endif
#define LANE_BY_LANE(name, libm)                             \
  OUTLINED vreal name(vreal x) {                             \
    for (int l = 0; l < LANES; l++) x[l] = LIBM(libm)(x[l]); \
    return x;                                                \
  }
#define LANE_BY_LANE2(name, libm)                                  \
  OUTLINED vreal name(vreal x, vreal y) {                          \
    for (int l = 0; l < LANES; l++) x[l] = LIBM(libm)(x[l], y[l]); \
    return x;                                                      \
  }
#define FROM_LIBM(name) LANE_BY_LANE(name, name)
#define RARELY(m) __builtin_expect(any(m), 0)

#if VECTOR_BYTES > 16
#define INSTRUCTION(name, text)               \
  FN vreal name(vreal x) {                    \
    asm(text " %1, %0" : "=v"(x) : "v"(x));   \
    return x;                                 \
  }
#if VECTOR_BYTES == 64
#define ROUND "vrndscale" PACKED
#else
#define ROUND "vround" PACKED
#endif
INSTRUCTION(sqrt, "vsqrt" PACKED)
INSTRUCTION(rint, ROUND " $8,")
INSTRUCTION(floor, ROUND " $9,")
INSTRUCTION(ceil, ROUND " $10,")
INSTRUCTION(trunc, ROUND " $11,")
#else
FROM_LIBM(sqrt) FROM_LIBM(rint) FROM_LIBM(floor) FROM_LIBM(ceil) FROM_LIBM(trunc)
#endif
LANE_BY_LANE(libm_sin, sin) LANE_BY_LANE(libm_cos, cos) LANE_BY_LANE2(libm_atan2, atan2)
LANE_BY_LANE2(libm_hypot, hypot) LANE_BY_LANE2(libm_pow, pow) LANE_BY_LANE2(libm_fmod, fmod)

constexpr int MANTISSA = BY_PRECISION(23, 52), BIAS = BY_PRECISION(127, 1023);
// Adding this rounds to an integer, which then sits in the low bits.
constexpr real ROUNDER = BY_PRECISION(0x1.8p23, 0x1.8p52);
// Constants in pieces short enough that a multiple of the leading ones is exact.
constexpr real LN2_HIGH = BY_PRECISION(0x1.62ep-1, 0x1.62e42feep-1);
constexpr real LN2_LOW = BY_PRECISION(0x1.0bfbe8p-15, 0x1.a39ef35793c76p-33);
constexpr real HALF_PI[] = {BY_PRECISION(0x1.92p0, 0x1.921fb544p0),
                            BY_PRECISION(0x1.fb4p-12, 0x1.0b4611a6p-34),
                            BY_PRECISION(0x1.4442d2p-24, 0x1.3198a2e037073p-69)};

FN vbits sign_of(vreal x) { return vbits(x) & vbits(lanes(R(-0.0))); }
FN vreal fabs(vreal x) { return vreal(vbits(x) ^ sign_of(x)); }
FN vreal copysign(vreal x, vreal y) { return vreal(vbits(fabs(x)) | sign_of(y)); }

constexpr double factorial(int n) { return n ? n * factorial(n - 1) : 1; }
// The sum over k < TERMS of x^k / (FIRST + STEP k)!, or without the factorial.
template <int TERMS, int FIRST, int STEP, bool FACTORIAL> FN vreal series(vreal x) {
  constexpr real coefficient = 1 / (FACTORIAL ? factorial(FIRST) : FIRST);
  if constexpr (TERMS == 1) return lanes(coefficient);
  else return series<TERMS - 1, FIRST + STEP, STEP, FACTORIAL>(x) * x + coefficient;
}
FN vreal expm1_near_zero(vreal r) { return series<BY_PRECISION(6, 12), 2, 1, true>(r) * r * r + r; }

FN vreal exp(vreal x) {
  constexpr real limit = BY_PRECISION(110, 760);
#if VECTOR_BYTES > 16  // in this order they keep a NaN; compilers would compare and blend
  asm("vmax" PACKED " %2, %1, %0" : "=v"(x) : "v"(lanes(-limit)), "v"(x));
  asm("vmin" PACKED " %2, %1, %0" : "=v"(x) : "v"(lanes(limit)), "v"(x));
#else
  x = pick(x < -limit, -limit, pick(x > limit, limit, x));
#endif
  vreal shifted = x * R(1.4426950408889634) + ROUNDER, n = shifted - ROUNDER;
  vreal y = expm1_near_zero(x - n * LN2_HIGH - n * LN2_LOW) + R(1);
#if VECTOR_BYTES == 64
  asm("vscalef" PACKED " %2, %1, %0" : "=v"(y) : "v"(y), "v"(n));
  return y;
#else
  vbits whole = vbits(shifted) - vbits(lanes(ROUNDER)), half = whole >> 1;
  return y * vreal((half + BIAS) << MANTISSA) * vreal((whole - half + BIAS) << MANTISSA);
#endif
}
FN vreal expm1(vreal x) { return pick(fabs(x) < R(0.35), expm1_near_zero(x), exp(x) - R(1)); }

// For positive, finite x: x = m 2^e with m near 1, and log m = 2 atanh((m - 1) / (m + 1)).
FN vreal log_of_normal(vreal x) {
  vbits e = (vbits(x) - vbits(lanes(R(0.7071067811865476)))) >> MANTISSA;
  vreal m = vreal(vbits(x) - (e << MANTISSA)), n = convert<vreal>(convert<vi32>(e));
  vreal s = (m - R(1)) / (m + R(1));
  return n * LN2_HIGH + (n * LN2_LOW + (s + s) * series<BY_PRECISION(5, 11), 1, 2, false>(s * s));
}
FN vreal log(vreal x) {
  vreal special = pick(x == R(0), -infinity(), pick(x < R(0), __builtin_nanf(""), x));
  return pick((x > R(0)) & (x < infinity()), log_of_normal(x), special);
}
FN vreal log1p(vreal x) {
  vreal u = x + R(1);
  return log(u) + pick((u > R(0)) & (u < R(4)), (x - (u - R(1))) / u, R(0));
}

// For 0 <= turns <= 1. About the nearer of 1/4 and 3/4, the two series need no swapping.
// Near their zeros, only the cosine keeps its relative accuracy.
FN void sincos_turns(vreal turns, vreal& s, vreal& c) {
  vreal side = R(0.5) - turns, r = (fabs(side) - R(0.25)) * R(2 * PI), minus_square = -r * r;
  c = r * series<BY_PRECISION(6, 11), 1, 2, true>(minus_square);
  s = vreal(vbits(series<BY_PRECISION(7, 11), 0, 2, true>(minus_square)) ^ sign_of(side));
}
FN void sincos(vreal x, vreal& s, vreal& c) {
  if (RARELY(fabs(x) > R(BY_PRECISION(4096, 1e5)))) {
    s = libm_sin(x), c = libm_cos(x);
    return;
  }
  vreal shifted = x * R(2 / PI) + ROUNDER, n = shifted - ROUNDER;
  vreal r = x - n * HALF_PI[0] - n * HALF_PI[1] - n * HALF_PI[2];
  vreal odd = r * series<BY_PRECISION(5, 9), 1, 2, true>(-r * r);
  vreal even = series<BY_PRECISION(5, 9), 0, 2, true>(-r * r);
  vbits quadrant = vbits(shifted);
  mask swap = (quadrant & 1) != 0;
  constexpr int to_sign = 8 * sizeof(real) - 2;
  s = vreal(vbits(pick(swap, even, odd)) ^ sign_of(vreal(quadrant << to_sign)));
  c = vreal(vbits(pick(swap, odd, even)) ^ sign_of(vreal((quadrant + 1) << to_sign)));
}
FN vreal sin(vreal x) { vreal s, c; return sincos(x, s, c), s; }
FN vreal cos(vreal x) { vreal s, c; return sincos(x, s, c), c; }
FN vreal tan(vreal x) { vreal s, c; return sincos(x, s, c), s / c; }
FN vreal tanh(vreal x) {
  vreal e = expm1(R(2) * pick(fabs(x) > R(20), R(20), fabs(x)));
  return copysign(e / (e + R(2)), x);
}

FN mask moderate(vreal x) { return (x > R(1e-30)) & (x < R(1e30)); }

FN vreal atan2(vreal y, vreal x) {
  if (RARELY(!moderate(fabs(x) + fabs(y)))) return libm_atan2(y, x);
  mask steep = fabs(y) > fabs(x);
  vreal low = pick(steep, fabs(x), fabs(y)), high = pick(steep, fabs(y), fabs(x));
  mask turn = low > high * R(0.41421356237309503);  // past pi / 8, measure from pi / 4
  vreal t = pick(turn, low - high, low) / pick(turn, low + high, high);
  vreal angle = t * series<BY_PRECISION(9, 20), 1, 2, false>(-t * t) + pick(turn, R(PI / 4), R(0));
  angle = pick(steep, R(PI / 2) - angle, angle);
  return copysign(pick(x < R(0), R(PI) - angle, angle), y);
}
FN vreal atan(vreal x) { return atan2(x, lanes(R(1))); }

FN vreal hypot(vreal x, vreal y) {
  vreal squared = x * x + y * y;
  return RARELY(!moderate(squared)) ? libm_hypot(x, y) : sqrt(squared);
}

OUTLINED vreal pow(vreal x, vreal y) {
  // The error of exp(y log x) grows with its argument, and whole powers should come out whole.
  vreal scaled = y * log(x);
  return any((!(fabs(scaled) < R(16))) | (y == trunc(y))) ? libm_pow(x, y) : exp(scaled);
}

FN vreal fmod(vreal x, vreal y) {
#if VECTOR_BYTES > 16
  vreal size = fabs(y), rest = fabs(x), quotient = trunc(rest / size);
  if (!RARELY(!((quotient < R(1 << 22)) & moderate(size)))) {
    asm("vfnmadd231" PACKED " %2, %1, %0" : "+v"(rest) : "v"(quotient), "v"(size));  // exact
    return copysign(pick(rest < R(0), rest + size, rest), x);
  }
#endif
  return libm_fmod(x, y);
}
