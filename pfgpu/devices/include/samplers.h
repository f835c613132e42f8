// Exact samplers. A lane that is done stops drawing, so its numbers never depend on its neighbours
// or on the vector width. Invalid parameters, which the tracer's checks report, draw nothing.
#include "functions.h"
#include "random.h"

struct Noise {
  Stream<vu32> stream;
  vreal spare[3];
  int spares;

  FN Noise(Work at, Purpose purpose)
      : stream(lane_stream(at, purpose)), spare{}, spares(0) {}

  // On (0, 1], and finest near 0, where tails and rare events are decided.
  FN vreal up_to_one() {
#if DOUBLE_PRECISION
    vreal high = convert<vreal>(vi32(stream.next() >> 6));
    return (high + (convert<vreal>(vi32(stream.next() >> 6)) + 0.5) * 0x1p-26) * 0x1p-26;
#else
    return convert<vreal>(vi32(stream.next() >> 1)) * 0x1p-31f + 0x1p-32f;
#endif
  }
  FN vreal uniform() {  // on (0, 1): only float32 can round up to 1
    vreal u = up_to_one();
    return DOUBLE_PRECISION ? u : pick(u < R(1), u, R(0x1.fffffep-1));
  }
  FN vreal exponential() { return -log_of_normal(uniform()); }

  // Box and Muller's method.
  FN vreal normal_pair(vreal& other) {
    vreal radius = sqrt(R(-2) * log_of_normal(up_to_one())), s, c;
    sincos_turns(up_to_one(), s, c);
    other = radius * s;
    return radius * c;
  }
  // Two pairs at a time, because one alone is a long chain of dependent instructions.
  FN vreal normal() {
    vreal next = spare[0];
    if (spares--) spare[0] = spare[1], spare[1] = spare[2];
    else next = normal_pair(spare[0]), spare[1] = normal_pair(spare[2]), spares = 3;
    return next;
  }

  // Repeats `attempt(candidate)` in the lanes of `todo` until it returns true in each.
  template <class F> FN vreal until_accepted(mask todo, vreal result, F attempt) {
    while (any(todo)) {
      Stream<vu32> before = stream;
      vreal candidate;
      mask accepted = attempt(candidate);
      result = pick(todo, candidate, result);
      stream.a = select(todo, stream.a, before.a), stream.b = select(todo, stream.b, before.b);
      stream.c = select(todo, stream.c, before.c), stream.d = select(todo, stream.d, before.d);
      todo = todo & !accepted;
    }
    return result;
  }

  // Marsaglia and Tsang (2000), with the test rearranged so that large shapes do not cancel.
  OUTLINED vreal gamma(vreal shape) {
    mask small = shape < R(1);
    vreal d = pick(small, shape + R(2. / 3), shape - R(1. / 3)), c = R(1. / 3) / sqrt(d);
    vreal g = until_accepted((shape > R(0)) & finite(shape), shape, [&](vreal& g) -> mask {
      vreal unused, t = c * normal_pair(unused), v = R(1) + t;
      g = d * v * v * v;
      return -exponential() <= d * (R(3) * (log1p(t) - t) + t * t * (R(1.5) - t));
    });
    vreal e = exponential();
    return any(small) ? pick(small, g * exp(-e / shape), g) : g;
  }

  // Inversion, for a count with p(0) = first and p(k) / p(k - 1) = a / k - b.
  FN vreal count_up(mask todo, vreal first, vreal a, vreal b, vreal most) {
    return until_accepted(todo, lanes(R(0)), [&](vreal& count) -> mask {
      vreal p = pick(todo, first, R(1)), rest = uniform() - p;
      count = lanes(R(0));
      // Rounding can leave the terms' sum short of u. Such a lane runs to the limit and draws again.
      for (real k = 0; k < 112 && any(rest > R(0));) {
        UNROLL for (int j = 0; j < 4; j++) {
          k += 1;
          count = pick(rest > R(0), count + R(1), count);
          p *= a * (1 / k) - b;
          rest -= p;
        }
      }
      return (!(rest > R(0))) & (count <= most);
    });
  }

  // Hörmann's (1993) transformed rejection with squeeze, for a count whose hat has these constants.
  template <class F>
  FN vreal transformed(mask todo, vreal result, vreal mean, vreal shift, vreal a, vreal b,
                       vreal scale, vreal squeeze, vreal most, F log_probability) {
    vreal base = floor(mean), rest = mean - base + shift;
    return until_accepted(todo, result, [&](vreal& k) -> mask {
      vreal u = uniform() - R(0.5), v = uniform(), edge = R(0.5) - fabs(u);
      vreal above = floor((R(2) * a / edge + b) * u + rest);
      k = base + above;
      mask sure = (edge >= R(0.07)) & (v <= squeeze);
      if (!any(todo & !sure)) return sure;
      mask possible = (k >= R(0)) & (k <= most) & (edge > R(0));
      vreal hat = log(v * scale / (a / (edge * edge) + b));
      return sure | (possible & (hat <= log_probability(k, above - (mean - base))));
    });
  }

  OUTLINED vreal poisson(vreal mean) {
    mask small = (mean >= R(0)) & (mean < R(32)), large = (mean >= R(32)) & finite(mean);
    vreal k = count_up(small, exp(-mean), mean, lanes(R(0)), lanes(infinity()));
    if (!any(large)) return k;
    vreal b = R(0.931) + R(2.53) * sqrt(mean), a = R(0.02483) * b - R(0.059);
    return transformed(large, k, mean, lanes(R(0.43)), a, b, R(1.1239) + R(1.1328) / (b - R(3.4)),
                       R(0.9277) - R(3.6224) / (b - R(2)), lanes(infinity()),
                       [&](vreal k, vreal gap) { return log_poisson(k, mean, gap); });
  }

  // `failure` is 1 - success, which the caller may know more precisely than float32 would.
  OUTLINED vreal binomial(vreal n, vreal success, vreal failure) {
    mask flip = success > failure;
    vreal p = pick(flip, failure, success), q = R(1) - p, mean = n * p, odds = p / q;
    mask valid = (n >= R(0)) & finite(n) & (p >= R(0)) & (p <= R(0.75)) & (n == floor(n));
    mask small = valid & (mean < R(32)), large = valid & !small;
    vreal k = count_up(small, exp(n * log1p(-p)), (n + R(1)) * odds, odds, n);
    if (any(large)) {
      vreal sd = sqrt(mean * q), b = R(1.15) + R(2.53) * sd;
      vreal a = R(0.0248) * b + R(0.01) * p - R(0.0873);
      auto log_probability = [&](vreal k, vreal gap) {
        return log_poisson(k, mean, gap) + log_poisson(n - k, n - mean, -gap);
      };
      vreal mode = floor(mean + p), peak = log_probability(mode, mode - mean);
      k = transformed(large, k, mean, lanes(R(0.5)), a, b, (R(2.83) + R(5.1) / b) * sd,
                      R(0.92) - R(4.2) / b, n,
                      [&](vreal k, vreal gap) { return log_probability(k, gap) - peak; });
    }
    return pick(flip, n - k, k);
  }

  // Best and Fisher (1979), in half angles, which stay accurate at any concentration.
  OUTLINED vreal vonmises(vreal kappa) {
    vreal twice = R(2) * kappa, least = R(0.5) + R(0.5) / (hypot(twice, lanes(R(1))) + twice);
    vreal narrowing = sqrt(least / (least + twice));
    return until_accepted((kappa >= R(0)) & finite(twice), kappa, [&](vreal& angle) -> mask {
      vreal s, c;
      sincos_turns(uniform() * R(0.5), c, s);  // a quarter turn on, where the small one is accurate
      s *= -narrowing, c = fabs(c);
      angle = R(2) * atan2(s, c);
      vreal height = least + twice * s * s / (s * s + c * c);
      return -exponential() <= log(height) + R(1) - height;
    });
  }
};
