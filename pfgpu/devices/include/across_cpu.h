// Operations across the lanes of a vector, for kernels that only a CPU runs.
#include "lanes.h"

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, decltype(a < b){__VA_ARGS__})
#endif

// For vectors of N lanes. The recursion only spells out LANE = 0..N-1.
template <int N, int... LANE> struct Across : Across<N - 1, N - 1, LANE...> {};
template <int... LANE> struct Across<0, LANE...> {
  static constexpr int N = sizeof...(LANE);
  template <class V> static FN V last(V x) { return SHUFFLE(x, x, (0 * LANE + N - 1)...); }
  template <class V> static FN V evens(V a, V b) { return SHUFFLE(a, b, (2 * LANE)...); }
  template <class V> static FN V odds(V a, V b) { return SHUFFLE(a, b, (2 * LANE + 1)...); }
  // a[FROM], b[FROM], a[FROM + 2], b[FROM + 2] and so on.
  template <int FROM, class V> static FN V interleave(V a, V b) {
    return SHUFFLE(a, b, (LANE % 2 * (N - 1) + LANE + FROM)...);
  }

  // The inclusive scan, for an operation that zero leaves alone.
  template <int BY = 1, class V, class F> static FN V scan(V x, F combine) {
    if constexpr (BY >= N) return x;
    else return scan<2 * BY>(combine(x, SHUFFLE(V{}, x, (N + LANE - BY)...)), combine);
  }
};
