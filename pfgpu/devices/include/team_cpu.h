// team.h on a CPU: threads write their values side by side, and one call for each filter folds them.
#define IN_EACH_THREAD(at) if (!(at).closing)
#define WHEN_ALL_ARE_DONE(at) if ((at).closing)
#define FOR_SHARED(j, count) for (int j = 0; j < (count); j++)
FN bool leads() { return true; }
FN void meet() {}

template <class Op, class T, class V> FN void post(Work at, T* parts, int quantities, int which, V value) {
  __builtin_memcpy(parts_of(at, parts, quantities, which) + at.thread, &value, sizeof(T) * LANES);
}

// Halves a run of COUNT values until one is left. Vectors keep that in registers.
template <class Op, class T, int COUNT> FN T halved(const T* values) {
  if constexpr (COUNT == 1) return *values;
  else {
    constexpr int WIDTH = COUNT / 2 * sizeof(T) < VECTOR_BYTES ? COUNT / 2 : VECTOR_BYTES / sizeof(T);
    typedef T Vector __attribute__((vector_size(WIDTH * sizeof(T))));
    Vector half[2][COUNT / 2 / WIDTH];
    __builtin_memcpy(half, values, sizeof half);
    UNROLL for (int k = 0; k < COUNT / 2 / WIDTH; k++) half[0][k] = Op::of(half[0][k], half[1][k]);
    return halved<Op, T, COUNT / 2>((const T*)half);
  }
}

template <class Op, class T> OUTLINED T fold(const T* values, int n) {
  typedef T Vector __attribute__((vector_size(VECTOR_BYTES)));
  Vector running[WARP * sizeof(T) / VECTOR_BYTES], next;  // n is a multiple of WARP
  constexpr int WIDTH = VECTOR_BYTES / sizeof(T);
  __builtin_memcpy(running, values, sizeof running);
  for (int i = WARP; i < n; i += WARP) UNROLL for (int k = 0; k < WARP / WIDTH; k++) {
    __builtin_memcpy(&next, values + i + k * WIDTH, sizeof next);
    running[k] = Op::of(running[k], next);
  }
  return halved<Op, T, WARP>((const T*)running);
}

template <class Op, class T> FN T collect(Work at, T* parts, int quantities, int which) {
  return fold<Op>(parts_of(at, parts, quantities, which), at.threads);
}

FN void post_running(Work at, i64* sums, i64 value) { sums[running_start(at.filter, at.threads) + at.thread] = value; }

FN void end_running(Work at, i64* sums) {
  sums += running_start(at.filter, at.threads);
  for (int k = 1; k < at.threads; k++) sums[k] += sums[k - 1];
}

// The sum of the first `count` of a filter's threads' values.
FN i64 running_total(const i64* sums, int filter, int threads, int count) {
  return count ? sums[running_start(filter, threads) + count - 1] : 0;
}

FN void tally(u64* counter, u64 amount) { *counter += amount; }
FN void tally_most(u64* counter, u64 value) { *counter = *counter > value ? *counter : value; }
template <class T> FN T settled(const T* written) { return *written; }
