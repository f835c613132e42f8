// Elementary functions from CUDA's math library.
#if DOUBLE_PRECISION
#define LIBM(name) ::name
#else
#define LIBM(name) ::name##f
#endif
#define FROM_LIBM(name) \
  FN vreal name(vreal x) { return LIBM(name)(x); }
#define FROM_LIBM2(name) \
  FN vreal name(vreal x, vreal y) { return LIBM(name)(x, y); }

FROM_LIBM(fabs) FROM_LIBM(sqrt) FROM_LIBM(floor) FROM_LIBM(ceil) FROM_LIBM(trunc) FROM_LIBM(rint)
FROM_LIBM(exp) FROM_LIBM(expm1) FROM_LIBM(log) FROM_LIBM(log1p)
FROM_LIBM(sin) FROM_LIBM(cos) FROM_LIBM(tan) FROM_LIBM(tanh) FROM_LIBM(atan)
FROM_LIBM2(atan2) FROM_LIBM2(hypot) FROM_LIBM2(pow) FROM_LIBM2(fmod) FROM_LIBM2(copysign)

FN vreal log_of_normal(vreal x) { return log(x); }
FN void sincos_turns(vreal turns, vreal& s, vreal& c) { LIBM(sincospi)(2 * turns, &s, &c); }
