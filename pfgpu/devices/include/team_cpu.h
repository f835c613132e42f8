// team.h on a CPU: threads write their values side by side, and one call for each filter folds them.
#define IN_EACH_THREAD(at) if (!(at).closing)
#define WHEN_ALL_ARE_DONE(at) if ((at).closing)
#define FOR_SHARED(j, count) for (int j = 0; j < (count); j++)
FN bool leads() { return true; }
FN void meet() {}

template <class Op, class T, class V> FN void post(Work at, T* parts, int quantities, int which, V value) {
  __builtin_memcpy(parts_of(at, parts, quantities, which) + at.thread, &value, sizeof(T) * LANES);
}

template <class Op, class T> OUTLINED T fold(const T* values, int n) {
  T running[WARP];  // n is a multiple of WARP
  for (int l = 0; l < WARP; l++) running[l] = values[l];
  for (int i = WARP; i < n; i += WARP)
    UNROLL for (int l = 0; l < WARP; l++) running[l] = Op::of(running[l], values[i + l]);
  UNROLL for (int half = WARP / 2; half; half /= 2)
    for (int l = 0; l < half; l++) running[l] = Op::of(running[l], running[l + half]);
  return running[0];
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
