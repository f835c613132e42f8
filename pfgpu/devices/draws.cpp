// Random arrays for the array path on a GPU.
#include "samplers.h"

enum Kind { UNIFORM, NORMAL, EXPONENTIAL, GAMMA, POISSON, BINOMIAL, VONMISES };

KERNEL draw(Work at, real* out, const real* a, const real* b, const real* c, int kind, int purpose,
            int number) {
  at.clock.key += number * 0x9E3779B97F4A7C15ull;
  Noise noise(at, Purpose(purpose));
  int i = at.thread;
  store(out + i, kind == UNIFORM       ? noise.uniform()
                 : kind == NORMAL      ? noise.normal()
                 : kind == EXPONENTIAL ? noise.exponential()
                 : kind == GAMMA       ? noise.gamma(load(a + i))
                 : kind == POISSON     ? noise.poisson(load(a + i))
                 : kind == BINOMIAL    ? noise.binomial(load(a + i), load(b + i), load(c + i))
                                       : noise.vonmises(load(a + i)));
}
