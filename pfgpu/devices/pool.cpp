// Runs a launch on several threads. Each thread starts on its own share, which keeps that share in
// its cache, then helps with the others'. Nobody waits for a thread that has not started, and idle
// threads block, so a busy machine slows a launch only in proportion.
#include <pthread.h>
#include <sched.h>
#include <signal.h>

typedef long long i64;
typedef void (*Entry)(const i64* arguments, const void* clock, i64 begin, i64 end);
struct Launch {  // built in cpu.py
  Entry entry;
  i64 units, grain, threads, arguments[];
};

enum { MOST_THREADS = 256, YIELDS = 200 };
static struct Pool {
  pthread_mutex_t caller = PTHREAD_MUTEX_INITIALIZER, lock = PTHREAD_MUTEX_INITIALIZER;
  pthread_cond_t posted = PTHREAD_COND_INITIALIZER, finished = PTHREAD_COND_INITIALIZER;
  const Launch* launch = nullptr;
  const void* clock = nullptr;
  i64 serial = 0, workers = 0, busy = 0;
  struct alignas(128) { i64 next; } shares[MOST_THREADS] = {};
} pool;

#define PEEK(x) __atomic_load_n(&(x), __ATOMIC_ACQUIRE)
#define ADD(x, amount) __atomic_fetch_add(&(x), amount, __ATOMIC_ACQ_REL)

// Denormals count as zero, as they do on a GPU. On x86 each would also cost a hundred cycles.
struct FlushDenormals {
#if defined(__SSE2__)
  unsigned saved = __builtin_ia32_stmxcsr();
  FlushDenormals() { __builtin_ia32_ldmxcsr(saved | 0x8040); }
  ~FlushDenormals() { __builtin_ia32_ldmxcsr(saved); }
#elif defined(__aarch64__)
  i64 saved;
  FlushDenormals() {
    asm volatile("mrs %0, fpcr" : "=r"(saved));
    asm volatile("msr fpcr, %0" : : "r"(saved | 1 << 24));
  }
  ~FlushDenormals() { asm volatile("msr fpcr, %0" : : "r"(saved)); }
#endif
};

static void work(const Launch* launch, const void* clock, i64 me) {
  for (i64 k = 0; k < launch->threads; k++) {
    i64 share = (me + k) % launch->threads, end = launch->units * (share + 1) / launch->threads;
    for (i64 i; (i = ADD(pool.shares[share].next, launch->grain)) < end;)
      launch->entry(launch->arguments, clock, i, i + launch->grain < end ? i + launch->grain : end);
  }
}

static void* serve(void* number) {
  FlushDenormals flush;
  for (i64 me = i64(number), seen = 0;;) {
    // The next launch of a step comes sooner than a blocked thread can wake.
    for (int k = 0; k < YIELDS && PEEK(pool.serial) == seen; k++) sched_yield();
    pthread_mutex_lock(&pool.lock);
    while (pool.serial == seen) pthread_cond_wait(&pool.posted, &pool.lock);
    seen = pool.serial;
    const Launch* launch = pool.launch;
    const void* clock = pool.clock;
    bool wanted = launch && me < launch->threads;
    if (wanted) ADD(pool.busy, 1);
    pthread_mutex_unlock(&pool.lock);
    if (!wanted) continue;
    work(launch, clock, me);
    pthread_mutex_lock(&pool.lock);
    if (ADD(pool.busy, -1) == 1) pthread_cond_signal(&pool.finished);
    pthread_mutex_unlock(&pool.lock);
  }
}

static void hire(i64 workers) {
  if (pool.workers >= workers) return;
  sigset_t all, saved;  // signals belong to Python's threads
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &saved);
  for (pthread_t thread; pool.workers < workers; pool.workers++) {
    if (pthread_create(&thread, nullptr, serve, (void*)(pool.workers + 1))) break;
    pthread_detach(thread);
  }
  pthread_sigmask(SIG_SETMASK, &saved, nullptr);
}

// A forked child has none of its parent's threads.
__attribute__((constructor)) static void watch_for_fork() {
  pthread_atfork(nullptr, nullptr, [] { pool = Pool(); });
}

static void run_one(const Launch* launch, const void* clock) {
  if (launch->threads == 1 || pthread_mutex_trylock(&pool.caller))
    return launch->entry(launch->arguments, clock, 0, launch->units);
  hire(launch->threads - 1);
  for (i64 k = 0; k < launch->threads; k++) pool.shares[k].next = launch->units * k / launch->threads;
  pthread_mutex_lock(&pool.lock);
  pool.launch = launch, pool.clock = clock;
  ADD(pool.serial, 1);
  pthread_mutex_unlock(&pool.lock);
  pthread_cond_broadcast(&pool.posted);

  work(launch, clock, 0);

  for (int k = 0; k < YIELDS && PEEK(pool.busy); k++) sched_yield();
  pthread_mutex_lock(&pool.lock);
  pool.launch = nullptr;
  while (pool.busy) pthread_cond_wait(&pool.finished, &pool.lock);
  pthread_mutex_unlock(&pool.lock);
  pthread_mutex_unlock(&pool.caller);
}

// Several launches in order, up to a null, for the price of one call from Python.
extern "C" __attribute__((visibility("default"))) void run(const Launch* const* launches, const void* clock) {
  FlushDenormals flush;
  while (*launches) run_one(*launches++, clock);
}
