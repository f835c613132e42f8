// team.h on a GPU. A block is whole warps, and at most BLOCK_THREADS.
#define IN_EACH_THREAD(at)
#define WHEN_ALL_ARE_DONE(at) if (is_last_block(at))
#define FOR_SHARED(j, count) for (int j = threadIdx.x; j < (count); j += blockDim.x)
#define ALL_LANES 0xffffffffu
FN bool leads() { return threadIdx.x == 0; }
FN void meet() { __syncthreads(); }
FN int blocks_of(int threads) { return (threads + BLOCK_THREADS - 1) / BLOCK_THREADS; }

// What another block has written during this launch, which no cache of this one may hold.
template <class T> FN T settled(const T* written) { return *(const volatile T*)written; }

// The count of arrivals wraps round to zero, ready for the next launch.
FN bool is_last_block(Work at) {
  __shared__ bool last;
  u32 others = blocks_of(at.threads) - 1;
  __threadfence();
  __syncthreads();
  if (!others) return true;
  if (leads()) last = atomicInc(at.arrivals + at.filter, others) == others;
  __syncthreads();
  if (last) __threadfence();
  return last;
}

// Every thread gets the result.
template <class Op, class T> FN T across_block(T value) {
  __shared__ T of_warp[BLOCK_THREADS / WARP];
  UNROLL for (int distance = WARP / 2; distance; distance /= 2)
    value = Op::of(value, __shfl_xor_sync(ALL_LANES, value, distance));
  __syncthreads();  // the call before may still be reading
  if (threadIdx.x % WARP == 0) of_warp[threadIdx.x / WARP] = value;
  __syncthreads();
  value = of_warp[0];
  UNROLL for (int warp = 1; warp < BLOCK_THREADS / WARP; warp++)
    if (warp * WARP < blockDim.x) value = Op::of(value, of_warp[warp]);
  return value;
}

template <class Op, class T, class V> FN void post(Work at, T* parts, int quantities, int which, V value) {
  T of_block = across_block<Op>(reinterpret<T>(value));
  if (leads()) parts_of(at, parts, quantities, which)[at.thread / BLOCK_THREADS] = of_block;
}

template <class Op, class T> FN T collect(Work at, T* parts, int quantities, int which) {
  T value = Op::template nothing<T>();
  FOR_SHARED(block, blocks_of(at.threads))
    value = Op::of(value, settled(parts_of(at, parts, quantities, which) + block));
  return across_block<Op>(value);
}

// The inclusive scan within the block.
FN i64 scan_block(i64 value) {
  __shared__ i64 of_warp[BLOCK_THREADS / WARP];
  UNROLL for (int distance = 1; distance < WARP; distance *= 2) {
    i64 before = __shfl_up_sync(ALL_LANES, value, distance);
    if (threadIdx.x % WARP >= distance) value += before;
  }
  __syncthreads();
  if (threadIdx.x % WARP == WARP - 1) of_warp[threadIdx.x / WARP] = value;
  __syncthreads();
  for (int warp = 0; warp < threadIdx.x / WARP; warp++) value += of_warp[warp];
  return value;
}

// A filter's scan holds each thread's sum within its block, and then each block's start.
FN void post_running(Work at, i64* sums, i64 value) {
  sums += running_start(at.filter, at.threads);
  value = scan_block(value);
  if (at.thread < at.threads) sums[at.thread] = value;
  if (threadIdx.x == blockDim.x - 1) sums[at.threads + at.thread / BLOCK_THREADS] = value;
}

FN void end_running(Work at, i64* sums) {
  sums += running_start(at.filter, at.threads) + at.threads;
  int blocks = blocks_of(at.threads), share = (blocks + BLOCK_THREADS - 1) / BLOCK_THREADS;
  int first = threadIdx.x * share, end = lesser(first + share, blocks);
  i64 own = 0;
  for (int block = first; block < end; block++) own += settled(sums + block);
  i64 start = scan_block(own) - own;
  for (int block = first; block < end; block++) {
    i64 of_block = settled(sums + block);
    sums[block] = start, start += of_block;
  }
}

// The sum of the first `count` of a filter's threads' values.
FN i64 running_total(const i64* sums, int filter, int threads, int count) {
  sums += running_start(filter, threads);
  return count ? sums[count - 1] + sums[threads + u32(count - 1) / BLOCK_THREADS] : 0;
}

FN void tally(u64* counter, u64 amount) { atomicAdd(counter, amount); }
FN void tally_most(u64* counter, u64 value) { atomicMax(counter, value); }
