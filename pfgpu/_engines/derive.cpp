// Functions of the particles, to be summarised. Where a check fails, they are NaN.
#include "_engines/traced.h"

KERNEL derive(Work at, const real* states, real* values, const real* constants, const real* tables,
              const int* halted, int n, int depth, int outputs) {
  if (*halted) return;
  const real* __restrict__ c = own_constants(at, constants);
  i64 pitch = row_start(1, n);
  const real* __restrict__ x = states + at.filter * pitch * @COMPONENTS@;
  real* __restrict__ out = values + at.filter * pitch * outputs;
  Noise noise(at, OBSERVE);
  FOR_EACH_PARTICLE(i, at, depth, n) {
    vi32 least = NO_FAULT;
    CHECKING_INTO(least);
    auto output = [&](int k, vreal value) INLINED {
      store(out + k * pitch + i, pick(as_mask(least < NO_FAULT), reinterpret<float>(0x7fc00000), value));
    };
    @BODY@
  }
}
