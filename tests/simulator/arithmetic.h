// PTX's instructions on registers. Approximate ones, such as ex2.approx, are given exactly.
#pragma once
#include <algorithm>
#include <cmath>
#include <limits>

#include "warp.h"

template <class T> T flushed(T x, s64 flags) {
  if constexpr (std::is_same_v<T, f32>) {
    u32 bits = std::bit_cast<u32>(x), small = flags & FLUSH ? 0x80000000u : ~0u;
    return std::bit_cast<f32>(bits & (bits & 0x7f800000u ? ~0u : small));
  } else return x;
}

[[gnu::noinline]] inline void commit(Warp& warp, s64 target, const u64* results, u32 lanes) {
  u64* out = warp.registers[target].at;
  if (lanes == ~0u) memcpy(out, results, sizeof(Lanes));
  else for (u64 l = 0; l < WARP; l++) out[l] = u64(lanes) >> l & 1 ? results[l] : out[l];
}

template <class D, class F, class... S, size_t... K>
void lanewise(Warp& warp, const Instruction& in, u32 lanes, std::index_sequence<K...>) {
  const u64* sources[] = {warp.read(in.operands[K + 1])...};
  alignas(64) u64 results[WARP];
  s64 flags = in.flags;
  for (int l = 0; l < WARP; l++) results[l] = to_bits(flushed(D(F()(flushed(from_bits<S>(sources[K][l]), flags)...)), flags));
  commit(warp, in.operands[0], results, lanes);
}

template <class D, class... S, class F> void define(std::string name, F) {
  operations[name] = [](Warp& warp, const Instruction& in, u32 lanes) {
    lanewise<D, F, S...>(warp, in, lanes, std::index_sequence_for<S...>());
  };
}

#define OF1(expression) [](auto a) { return expression; }
#define OF2(expression) [](auto a, auto b) { return expression; }
#define OF3(expression) [](auto a, auto b, auto c) { return expression; }

template <class T> void define_comparisons(std::string t) {
  define<bool, T, T>("setp.eq" + t, OF2(a == b));
  define<bool, T, T>("setp.ne" + t, OF2((a < b) | (a > b)));
  define<bool, T, T>("setp.lt" + t, OF2(a < b));
  define<bool, T, T>("setp.le" + t, OF2(a <= b));
  define<bool, T, T>("setp.gt" + t, OF2(a > b));
  define<bool, T, T>("setp.ge" + t, OF2(a >= b));
}

template <class T, class Wide> void define_integers(std::string t) {
  using U = std::conditional_t<sizeof(T) == 8, u64, u32>;
  constexpr u32 BITS = 8 * sizeof(T);
  define_comparisons<T>(t);
  define<T, U, U>("add" + t, OF2(a + b));
  define<T, U, U>("sub" + t, OF2(a - b));
  define<T, U, U>("mul.lo" + t, OF2(a * b));
  define<T, U, U, U>("mad.lo" + t, OF3(a * b + c));
  define<T, T, T>("mul.hi" + t, OF2(Wide(a) * b >> BITS));
  define<T, T, T, U>("mad.hi" + t, OF3(U(Wide(a) * b >> BITS) + c));
  if constexpr (BITS < 64) {
    define<Wide, T, T>("mul.wide" + t, OF2(Wide(a) * b));
    define<Wide, T, T, Wide>("mad.wide" + t, OF3(Wide(a) * b + c));
  }
  define<T, T, T>("div" + t, OF2(b ? Wide(a) / b : -1));
  define<T, T, T>("rem" + t, OF2(b ? Wide(a) % b : -1));
  define<T, T, T>("min" + t, OF2(a < b ? a : b));
  define<T, T, T>("max" + t, OF2(a > b ? a : b));
  define<T, T, u32>("shr" + t, OF2(b < BITS ? a >> b : a < 0 ? -1 : 0));
  define<T, T, u32, u32>("bfe" + t, [](T a, u32 first, u32 count) -> T {
    first &= 255, count &= 255;
    u32 end = first + count < BITS ? first + count : BITS;
    if (!count || first >= BITS) return count && a < 0 ? -1 : 0;
    return T(U(a) << (BITS - end)) >> (BITS - end + first);
  });
  if constexpr (std::is_signed_v<T>) {
    define<T, T>("abs" + t, OF1(a < 0 ? -U(a) : U(a)));
    define<T, U>("neg" + t, OF1(-a));
  } else {
    define<T, U, u32>("shl" + t, OF2(b < BITS ? a << b : 0));
    define<T, T>("not" + t, OF1(~a));
    define<u32, T>("clz" + t, OF1(std::countl_zero(a)));
    define<u32, T>("popc" + t, OF1(std::popcount(a)));
    define<u32, T>("bfind" + t, OF1(std::bit_width(a) - 1));
    define<u32, T>("bfind.shiftamt" + t, OF1(a ? std::countl_zero(a) : -1));
    define<T, U, U, u32, u32>("bfi" + t, [](U a, U b, u32 first, u32 count) {
      U field = first >= BITS ? 0 : (count >= BITS ? ~U(0) : (U(1) << count) - 1) << first;
      return (b & ~field) | (a << first % BITS & field);
    });
  }
}

template <class I, class T> I saturated(T a) {
  using Limits = std::numeric_limits<I>;
  return a != a ? 0 : a <= T(Limits::min()) ? Limits::min() : a >= T(Limits::max()) ? Limits::max() : I(a);
}

template <class T, class I> void define_conversions(std::string t, std::string i) {
  define<T, I>("cvt" + t + i, OF1(a));
  define<I, T>("cvt" + i + t, OF1(saturated<I>(a)));
}

template <class T> void define_floats(std::string t) {
  define_comparisons<T>(t);
  define<bool, T, T>("setp.nan" + t, OF2((a != a) | (b != b)));
  define<T, T, T>("add" + t, OF2(a + b));
  define<T, T, T>("sub" + t, OF2(a - b));
  define<T, T, T>("mul" + t, OF2(a * b));
  define<T, T, T>("div" + t, OF2(a / b));
  define<T, T, T, T>("fma" + t, OF3(std::fma(a, b, c)));
  define<T, T, T>("min" + t, OF2(a < b || b != b || (a == b && std::signbit(a)) ? a : b));
  define<T, T, T>("max" + t, OF2(a > b || b != b || (a == b && !std::signbit(a)) ? a : b));
  define<T, T, T>("copysign" + t, OF2(std::copysign(b, a)));
  define<T, T>("abs" + t, OF1(std::abs(a)));
  define<T, T>("neg" + t, OF1(-a));
  define<T, T>("rcp" + t, OF1(1 / a));
  define<T, T>("sqrt" + t, OF1(std::sqrt(a)));
  define<T, T>("rsqrt" + t, OF1(1 / std::sqrt(f64(a))));
  define<T, T>("saturate" + t, OF1(a > 1 ? 1 : a > 0 ? a : 0));
  define<T, T>("rni" + t, OF1(std::nearbyint(a)));
  define<T, T>("rzi" + t, OF1(std::trunc(a)));
  define<T, T>("rmi" + t, OF1(std::floor(a)));
  define<T, T>("rpi" + t, OF1(std::ceil(a)));
  define<bool, T>("testp.finite" + t, OF1(std::isfinite(a)));
  define<bool, T>("testp.infinite" + t, OF1(std::isinf(a)));
  define<f32, T>("cvt.f32" + t, OF1(a));
  define<f64, T>("cvt.f64" + t, OF1(a));
  define_conversions<T, s16>(t, ".s16"), define_conversions<T, u16>(t, ".u16");
  define_conversions<T, s32>(t, ".s32"), define_conversions<T, u32>(t, ".u32");
  define_conversions<T, s64>(t, ".s64"), define_conversions<T, u64>(t, ".u64");
}

inline void define_arithmetic() {
  define_integers<s16, s32>(".s16"), define_integers<u16, u32>(".u16");
  define_integers<s32, s64>(".s32"), define_integers<u32, u64>(".u32");
  define_integers<s64, __int128>(".s64"), define_integers<u64, unsigned __int128>(".u64");
  define_floats<f32>(".f32"), define_floats<f64>(".f64");
  // An integer is narrowed by keeping its low bits, and extended by its own sign.
  define<s8, u64>("as.s8", OF1(a)), define<s16, u64>("as.s16", OF1(a)), define<s32, u64>("as.s32", OF1(a));
  define<u8, u64>("as.u8", OF1(a)), define<u16, u64>("as.u16", OF1(a)), define<u32, u64>("as.u32", OF1(a));
  define<u64, u64>("mov", OF1(a));
  define<u64, u64, u64>("and", OF2(a & b)), define<u64, u64, u64>("or", OF2(a | b)), define<u64, u64, u64>("xor", OF2(a ^ b));
  define<u64, u64, u64, u64>("selp", OF3(c & 1 ? a : b));
  define<f32, f32>("ex2.f32", OF1(std::exp2(a))), define<f32, f32>("lg2.f32", OF1(std::log2(a)));
  define<f32, f32>("sin.f32", OF1(std::sin(a))), define<f32, f32>("cos.f32", OF1(std::cos(a)));
  define<f32, f32>("tanh.f32", OF1(std::tanh(a)));
  define<u32, u32, u32, u32>("shf.l.wrap.u32", OF3((u64(b) << 32 | a) << c % 32 >> 32));
  define<u32, u32, u32, u32>("shf.r.wrap.u32", OF3((u64(b) << 32 | a) >> c % 32));
  define<u32, u32, u32, u32>("prmt.u32", [](u32 a, u32 b, u32 choices) {
    u32 result = 0;
    for (int k = 0; k < 4; k++, choices >>= 4) {
      u32 byte = (u64(b) << 32 | a) >> 8 * (choices & 7) & 255;
      result |= (choices & 8 ? (byte >> 7) * 255 : byte) << 8 * k;
    }
    return result;
  });
}
