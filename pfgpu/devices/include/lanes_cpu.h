// Lanes as elements of a native SIMD vector, for g++ and clang.
// The few x86 instructions that vector types cannot express are inline assembly, because parsing
// <immintrin.h> takes longer than compiling a kernel.
#define FN inline __attribute__((always_inline))
#define OUTLINED inline __attribute__((noinline))
#define OUTLINED_ON_CPU OUTLINED
#define INLINED __attribute__((always_inline))  // for lambdas
#define UNROLL _Pragma("GCC unroll 32")
#define DOUBLE_LIBM(name) __builtin_##name
#define ROLLED _Pragma("GCC unroll 1")

#if defined(__AVX512F__) && defined(__AVX512DQ__) && defined(__AVX512VL__)
#define VECTOR_BYTES 64
#elif defined(__AVX2__) && defined(__FMA__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif
#if DOUBLE_PRECISION || defined(WIDE_LANES)
#define LANES (VECTOR_BYTES / 8)
#else
#define LANES (VECTOR_BYTES / 4)
#endif

typedef float vf32 __attribute__((vector_size(4 * LANES)));
typedef double vf64 __attribute__((vector_size(8 * LANES)));
typedef real vreal __attribute__((vector_size(sizeof(real) * LANES)));
typedef int vi32 __attribute__((vector_size(4 * LANES)));
typedef u32 vu32 __attribute__((vector_size(4 * LANES)));
typedef i64 vi64 __attribute__((vector_size(8 * LANES)));
typedef u64 vpairs __attribute__((vector_size(4 * LANES)));

template <class To, class From> FN To reinterpret(From x) {
  To y;
  __builtin_memcpy(&y, &x, sizeof y);
  return y;
}
template <class To, class From> FN To convert(From x) { return __builtin_convertvector(x, To); }
template <class M, class V> FN V select(M m, V a, V b) {
  return convert<decltype(a < b)>(m) ? a : b;
}
template <class V, class T> FN V splat(T x) { return x - V{}; }  // unlike +, keeps -0.0
FN vreal lanes(real x) { return splat<vreal>(x); }
FN vreal lanes(vreal x) { return x; }
template <class M> FN auto as_mask(M m) { return convert<decltype(vreal() < vreal())>(m); }

template <class M> FN bool any(M m) {
#if VECTOR_BYTES == 64
  unsigned short set;
  asm("vptestmd %1, %1, %0" : "=k"(set) : "v"(m));
#elif VECTOR_BYTES == 32
  int set;
  asm("vpmovmskb %1, %0" : "=r"(set) : "x"(m));
#else
  i64 set = 0;
  UNROLL for (int l = 0; l < LANES; l++) set |= m[l];
#endif
  return set != 0;
}

// Calls use(l) for each lane l in which `m` holds. `lane` reads one lane of a vector.
template <class M, class F> FN void each_lane(M m, F use) {
#if LANES == 16
  unsigned short set;
  asm("vptestmd %1, %1, %0" : "=k"(set) : "v"(m));
  if (set == 0xffff) UNROLL for (int l = 0; l < LANES; l++) use(l);
  else for (u32 left = set; left; left &= left - 1) use(__builtin_ctz(left));
#else
  if (any(m)) for (int l = 0; l < LANES; l++) if (m[l]) use(l);
#endif
}
template <class V> FN auto lane(const V& x, int l) { return x[l]; }

#define LOAD_AND_STORE(T, V)                                           \
  FN V load(const T* p) {                                              \
    typedef V unaligned __attribute__((aligned(sizeof(T)), may_alias)); \
    return *(const unaligned*)p;                                       \
  }                                                                    \
  FN void store(T* p, V x) { __builtin_memcpy(p, &x, sizeof x); }
LOAD_AND_STORE(float, vf32)
LOAD_AND_STORE(double, vf64)
LOAD_AND_STORE(int, vi32)
LOAD_AND_STORE(u32, vu32)
LOAD_AND_STORE(i64, vi64)

FN vi32 lane_numbers() {
  static const int numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return load(numbers);
}

// Plain loads: the gather instruction is slower on AMD, and on Intel since the Downfall microcode.
template <class T> FN auto gather(const T* p, vi32 index) {
  decltype(load(p)) x = {};
  u64 pairs[LANES / 2];
  __builtin_memcpy(pairs, &index, sizeof index);
  asm("" : "+m"(pairs));  // reading indices from memory beats extracting them
  UNROLL for (int l = 0; l < LANES; l += 2) x[l] = p[u32(pairs[l / 2])], x[l + 1] = p[pairs[l / 2] >> 32];
  return x;
}

FN void prefetch(const void* p) { __builtin_prefetch(p, 0, 2); }
FN void prefetch_indexed(const real* p, const int* index) {
  UNROLL for (int l = 0; l < LANES; l++) __builtin_prefetch(p + index[l]);
}

// p[(start + lane) % n], for 0 <= start < n.
OUTLINED vf32 load_across_end(const float* p, int start, int n) {
  vf32 x = {};
  for (int l = 0; l < LANES; l++, start = start + 1 == n ? 0 : start + 1) x[l] = p[start];
  return x;
}
FN vf32 load_ring(const float* p, int start, int n) {
  return __builtin_expect(start + LANES <= n, 1) ? load(p + start) : load_across_end(p, start, n);
}

// A gather from an aligned run of WARP values; and such a run as a ring, read from `start`.
#if LANES == 16
FN vf32 permute(vf32 lower, vf32 upper, vi32 index) {
  asm("vpermt2ps %2, %1, %0" : "+v"(lower) : "v"(index), "vm"(upper));
  return lower;
}
FN vf32 gather_in_warp(const float* p, vi32 index) { return permute(load(p), load(p + 16), index); }
FN vf32 load_rotated(const float* p, int start) { return gather_in_warp(p, lane_numbers() + start); }
#else
FN vf32 gather_in_warp(const float* p, vi32 index) { return gather(p, index); }
// Reads up to WARP values to either side of the ring: CPU buffers are padded for it.
FN vf32 load_rotated(const float* p, int start) {
  return select(lane_numbers() + start < WARP, load(p + start), load(p + start - WARP));
}
#endif

// out[lane] = p[index[lane]].
FN void copy_indexed(real* out, const real* p, const int* index) {
#if LANES == 16
  // Sorted ancestors nearly always lie close together. CPU buffers are padded for reading past them.
  vi32 local = load(index) - index[0];
  if (!any(vu32(local) >> 6)) {
    p += index[0];
    return store(out, select(local < WARP, gather_in_warp(p, local), gather_in_warp(p + WARP, local)));
  }
#endif
  UNROLL for (int l = 0; l < LANES; l++) *(volatile real*)(out + l) = p[index[l]];
}

FN int bit_length(u64 x) { return x ? 64 - __builtin_clzll(x) : 0; }
FN u64 multiply_high(u64 a, u64 b) { return u64((unsigned __int128)a * b >> 64); }
FN u32 multiply_wide(u32 a, u32 b, u32& low) {
  low = a * b;
  return u32(u64(a) * b >> 32);
}
#if defined(__SSE2__) && LANES > 2
// x86 multiplies only every other lane. A run of multiplications keeps the even and the odd lanes
// apart throughout, each in the lower words of a vector of pairs.
struct Spread {
  vpairs even, odd;
  FN Spread operator^(Spread x) const { return {even ^ x.even, odd ^ x.odd}; }
  FN Spread operator^(u32 x) const { return {even ^ u64(x), odd ^ u64(x)}; }
};
FN Spread spread(vu32 x) { return {vpairs(x), vpairs(x) >> 32}; }
FN vu32 joined(Spread x) { return vu32((x.even & 0xffffffffull) | x.odd << 32); }
FN Spread multiply_wide(Spread a, u32 b, Spread& low) {
  vpairs factor = splat<vpairs>(u64(b));
#if VECTOR_BYTES > 16
  asm("vpmuludq %2, %1, %0" : "=v"(a.even) : "v"(a.even), "v"(factor));
  asm("vpmuludq %2, %1, %0" : "=v"(a.odd) : "v"(a.odd), "v"(factor));
#else
  asm("pmuludq %1, %0" : "+x"(a.even) : "x"(factor));
  asm("pmuludq %1, %0" : "+x"(a.odd) : "x"(factor));
#endif
  low = a;
  return {a.even >> 32, a.odd >> 32};
}
FN vu32 multiply_wide(vu32 a, u32 b, vu32& low) {
  Spread products;
  multiply_wide(spread(a), b, products);
  low = joined(products);
  return vu32(products.even >> 32 | (products.odd & ~0xffffffffull));
}
#else
FN vu32 multiply_wide(vu32 a, u32 b, vu32& low) {
  typedef u64 wide __attribute__((vector_size(8 * LANES)));
  low = a * b;
  return convert<vu32>(convert<wide>(a) * u64(b) >> 32);
}
#endif

// A `vreal` in float64, as native vectors: compilers keep a double-width one in memory.
#define HALVES int(8 / sizeof(real))
struct Wide {
  typedef double Half __attribute__((vector_size(8 * LANES / HALVES)));
  Half half[HALVES];
  FN explicit Wide(vreal x) {
    typedef real Part __attribute__((vector_size(sizeof(vreal) / HALVES)));
    union { vreal whole; Part part[HALVES]; } parts = {x};
    UNROLL for (int h = 0; h < HALVES; h++) {
#if LANES == 16
      asm("vcvtps2pd %1, %0" : "=v"(half[h]) : "v"(parts.part[h]));  // g++ would take four steps
#else
      half[h] = convert<Half>(parts.part[h]);
#endif
    }
  }
};
