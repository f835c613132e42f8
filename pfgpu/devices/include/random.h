// Philox4x32-10 (Salmon et al. 2011) seeds a xoshiro128+ stream (Blackman and Vigna 2018).
// random.py is the same in array code, bit for bit.
#include "lanes.h"

enum Purpose { PREDICT, OBSERVE, PER_THREAD, PER_WARP, PER_FILTER, PLUG_IN };  // keeps a step's streams apart

// Where lanes_cpu.h has no better layout for multiplying.
template <class U> FN U spread(U x) { return x; }
template <class U> FN U joined(U x) { return x; }

template <class U> FN void philox(U& first, U& second, U& third, U& fourth, u64 key) {
  auto a = spread(first), b = spread(second), c = spread(third), d = spread(fourth);
  u32 k0 = u32(key), k1 = u32(key >> 32);
  UNROLL for (int round = 0; round < 10; round++, k0 += 0x9E3779B9u, k1 += 0xBB67AE85u) {
    decltype(a) low0, high0 = multiply_wide(a, 0xD2511F53u, low0);
    decltype(a) low1, high1 = multiply_wide(c, 0xCD9E8D57u, low1);
    a = high1 ^ b ^ k0, b = low1, c = high0 ^ d ^ k1, d = low0;
  }
  first = joined(a), second = joined(b), third = joined(c), fourth = joined(d);
}

template <class U> struct Stream {
  U a, b, c, d;

  FN Stream(Work at, Purpose purpose, U index)
      : a(index),
        b(U{} + u32(at.clock.first_filter + at.filter)),
        c(U{} + at.clock.step),
        d(U{} + (at.clock.repeat << 8 | u32(purpose))) {
    philox(a, b, c, d, at.clock.key);
  }

  FN U next() {
    U result = a + d, t = b << 9;
    c ^= a, d ^= b, b ^= c, a ^= d, c ^= t;
    d = d << 11 | d >> 21;
    return result;
  }

  // Uniform on 0..n-1. One word would favour some values by n / 2^32, so it takes two, unless n is
  // a power of two.
  FN U below(u32 n) {
    if (!(n & (n - 1))) return leading(next(), n);
    U low, high = multiply_wide(next(), n, low), unused;
    U sum = multiply_wide(next(), n, unused);
    return high + (((low >> 1) + (sum >> 1) + (low & sum & 1u)) >> 31);
  }

  FN i64 below64(i64 n) {
    u64 high = next();
    return i64(multiply_high(high << 32 | next(), u64(n)));
  }

  // The leading bits that make a number below `power`, which is a power of two.
  static FN U leading(U bits, u32 power) { return bits >> 1 >> (158 - (reinterpret<int>(float(power)) >> 23)); }
};

FN Stream<vu32> lane_stream(Work at, Purpose purpose) {
  return Stream<vu32>(at, purpose, vu32(lane_numbers() + at.thread));
}
