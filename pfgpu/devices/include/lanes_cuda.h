// Lanes as CUDA threads: every `v` type is a plain scalar.
#define FN __device__ __forceinline__
#define OUTLINED __device__ __noinline__
#define OUTLINED_ON_CPU FN  // a call from within a call makes registers spill
#define INLINED
#define UNROLL _Pragma("unroll")
#define DOUBLE_LIBM(name) ::name
#define ROLLED _Pragma("unroll 1")
#define LANES 1

typedef float vf32;
typedef double vf64;
typedef real vreal;
typedef int vi32;
typedef u32 vu32;
typedef i64 vi64;

template <class To, class From> FN To reinterpret(From x) {
  To y;
  memcpy(&y, &x, sizeof y);
  return y;
}
template <class To, class From> FN To convert(From x) { return To(x); }
template <class T> FN T select(bool m, T a, T b) { return m ? a : b; }
template <class V, class T> FN V splat(T x) { return V(x); }
FN vreal lanes(real x) { return x; }
FN bool as_mask(bool m) { return m; }
FN bool any(bool m) { return m; }
template <class F> FN void each_lane(bool m, F use) { if (m) use(0); }
template <class T> FN T lane(T x, int) { return x; }
FN vi32 lane_numbers() { return 0; }

template <class T> FN T load(const T* p) { return *p; }
template <class T> FN void store(T* p, T x) { *p = x; }
template <class T> FN T gather(const T* p, int index) { return p[index]; }
FN void copy_indexed(real* out, const real* p, const int* index) { *out = p[*index]; }
FN void prefetch(const void*) {}
FN void prefetch_indexed(const real*, const int*) {}

// p[(start + lane) % n], for 0 <= start < n.
FN vf32 load_ring(const float* p, int start, int) { return p[start]; }
// The same for an aligned ring of WARP values.
FN vf32 load_rotated(const float* p, int start) { return p[start]; }
// A gather from an aligned run of WARP values.
FN vf32 gather_in_warp(const float* p, int index) { return p[index]; }

FN u32 multiply_wide(u32 a, u32 b, u32& low) {
  low = a * b;
  return __umulhi(a, b);
}
FN int bit_length(u64 x) { return 64 - __clzll(x); }
FN u64 multiply_high(u64 a, u64 b) { return __umul64hi(a, b); }

// A `vreal` in float64.
#define HALVES 1
struct Wide {
  double half[1];
  FN explicit Wide(vreal x) : half{x} {}
};
