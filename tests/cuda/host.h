// Lets g++ build the CUDA branch of a kernel, and runs it thread by thread. Compiled with
// -fsanitize=kernel-address, every load and store first calls `access`, which allows only the
// launch's own arrays, the stack and this library's constants.
#include <math.h>
#include <setjmp.h>
#include <string.h>

#include <utility>

#define __CUDACC_RTC__
#define __device__
#define __global__
#define __forceinline__ inline
#define __noinline__ __attribute__((noinline))
#define __launch_bounds__(...)
#define UNCHECKED __attribute__((no_sanitize("kernel-address")))

static struct { unsigned x; } threadIdx, blockIdx, blockDim;
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
  return (unsigned __int128)a * b >> 64;
}
inline int __clzll(long long x) { return x ? __builtin_clzll(x) : 64; }
inline void sincospi(double x, double* s, double* c) { *s = sin(M_PI * x), *c = cos(M_PI * x); }
inline void sincospif(float x, float* s, float* c) { *s = sin(M_PI * x), *c = cos(M_PI * x); }

struct Run {  // mirrors Run in kernels.py
  long grid, block;
  void** arguments;
  long *ranges, range_count;
  long *loads, load_count, most_loads, watched;  // (thread, address) of loads from range `watched`
  long bad_address;
};
static Run* run;
static jmp_buf escape;
extern "C" __attribute__((visibility("hidden"))) char __ehdr_start[], _end[];

UNCHECKED static void access(long address, long size, bool store) {
  long stack = long(__builtin_frame_address(0));
  if (address > stack - 4096 && address < stack + (1 << 20)) return;
  if (address >= long(__ehdr_start) && address < long(_end)) return;
  for (long k = 0; k < run->range_count; k++) {
    if (address < run->ranges[2 * k] || address + size > run->ranges[2 * k + 1]) continue;
    if (size <= 8 && address % size) break;
    if (k == run->watched && !store && run->load_count < run->most_loads) {
      run->loads[2 * run->load_count] = blockIdx.x * blockDim.x + threadIdx.x;
      run->loads[2 * run->load_count++ + 1] = address - run->ranges[2 * k];
    }
    return;
  }
  run->bad_address = address;
  longjmp(escape, 1);
}

#define HOOKS(size)                                                                        \
  extern "C" UNCHECKED void __asan_load##size##_noabort(long a) { access(a, size, false); } \
  extern "C" UNCHECKED void __asan_store##size##_noabort(long a) { access(a, size, true); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
extern "C" UNCHECKED void __asan_loadN_noabort(long a, long size) { access(a, size, false); }
extern "C" UNCHECKED void __asan_storeN_noabort(long a, long size) { access(a, size, true); }
extern "C" UNCHECKED void __asan_handle_no_return() {}

// Backwards, so that nothing can rely on a lower thread having run first.
template <class... A, size_t... K>
UNCHECKED void launch(void (*kernel)(A...), Run* given, std::index_sequence<K...>) {
  run = given;
  void (*volatile call)(A...) = kernel;
  unsigned saved = 0;
#ifdef __SSE2__
  saved = __builtin_ia32_stmxcsr();
  __builtin_ia32_ldmxcsr(saved | 0x8040);  // -ftz=true
#endif
  blockDim.x = run->block;
  for (long b = run->grid - 1; b >= 0 && !setjmp(escape); b--)
    for (long t = run->block - 1; t >= 0; t--) {
      blockIdx.x = b, threadIdx.x = t;
      call(*(A*)run->arguments[K]...);
    }
#ifdef __SSE2__
  __builtin_ia32_ldmxcsr(saved);
#endif
}
template <class... A> UNCHECKED void launch(void (*kernel)(A...), Run* given) {
  launch(kernel, given, std::index_sequence_for<A...>());
}
