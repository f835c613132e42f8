// Random arrays for the array path on a GPU. `kind` counts along DRAWS in random.py.
#include "samplers.h"

KERNEL draw(Work at, real* out, const real* a, const real* b, const real* c, int kind, int purpose,
            int number) {
  at.clock.repeat |= u32(number) << 8;
  Noise noise(at, Purpose(purpose));
  int i = at.thread;
  store(out + i, kind == 0   ? noise.uniform()
                 : kind == 1 ? noise.normal()
                 : kind == 2 ? noise.exponential()
                 : kind == 3 ? noise.gamma(load(a + i))
                 : kind == 4 ? noise.poisson(load(a + i))
                 : kind == 5 ? noise.binomial(load(a + i), load(b + i), load(c + i))
                             : noise.vonmises(load(a + i)));
}
