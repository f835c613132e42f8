// Runs a plan of steps, and each of their launches on several threads. Each thread starts on its own
// share, which keeps that share in its cache, then helps with the others'. Nobody waits for a thread
// that has not started, and idle threads block, so a busy machine slows a launch only in proportion.
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <time.h>
#include "clock.h"

typedef long long i64;
typedef void (*Entry)(const i64* arguments, const void* clock, i64 begin, i64 end);
struct Launch {  // built in cpu.py
  Entry entry;
  i64 units, most_threads;
  i64 cost;  // nanoseconds on one thread, as measured in its last runs
  i64 arguments[];
};
struct Part {  // of a step; the last has no launch
  Launch* launch;
  i64 stage;
};
struct Shared {  // a launch, as it is shared out this time
  const Launch* launch;
  const void* clock;
  i64 threads, grain;
};

#define MOST_THREADS 256
#define YIELDS 200
#define GRAIN 20000        // nanoseconds of work worth handing to another thread
#define PATIENCE 50000000  // nanoseconds after which Python gets to see Ctrl-C and show progress
static struct Pool {
  pthread_mutex_t caller = PTHREAD_MUTEX_INITIALIZER, lock = PTHREAD_MUTEX_INITIALIZER;
  pthread_cond_t posted = PTHREAD_COND_INITIALIZER, finished = PTHREAD_COND_INITIALIZER;
  const Shared* job = nullptr;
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

static i64 now() {
  timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1000000000ll + time.tv_nsec;
}

// Gives the number of units that this thread ran.
static i64 work(const Shared* job, i64 me) {
  i64 done = 0;
  for (i64 k = 0; k < job->threads; k++) {
    i64 share = (me + k) % job->threads, end = job->launch->units * (share + 1) / job->threads;
    for (i64 i; (i = ADD(pool.shares[share].next, job->grain)) < end;) {
      i64 stop = i + job->grain < end ? i + job->grain : end;
      job->launch->entry(job->launch->arguments, job->clock, i, stop);
      done += stop - i;
    }
  }
  return done;
}

static void* serve(void* number) {
  FlushDenormals flush;
  for (i64 me = i64(number), seen = 0;;) {
    // The next launch of a step comes sooner than a blocked thread can wake.
    for (int k = 0; k < YIELDS && PEEK(pool.serial) == seen; k++) sched_yield();
    pthread_mutex_lock(&pool.lock);
    while (pool.serial == seen) pthread_cond_wait(&pool.posted, &pool.lock);
    seen = pool.serial;
    const Shared* job = pool.job;
    bool wanted = job && me < job->threads;
    if (wanted) ADD(pool.busy, 1);
    pthread_mutex_unlock(&pool.lock);
    if (!wanted) continue;
    work(job, me);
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

// Gives the nanoseconds that one thread alone would have taken.
static i64 run_shared(const Shared& job) {
  hire(job.threads - 1);
  for (i64 k = 0; k < job.threads; k++) pool.shares[k].next = job.launch->units * k / job.threads;
  pthread_mutex_lock(&pool.lock);
  pool.job = &job;
  ADD(pool.serial, 1);
  pthread_mutex_unlock(&pool.lock);
  pthread_cond_broadcast(&pool.posted);

  i64 start = now(), done = work(&job, 0), took = now() - start;

  for (int k = 0; k < YIELDS && PEEK(pool.busy); k++) sched_yield();
  pthread_mutex_lock(&pool.lock);
  pool.job = nullptr;
  while (pool.busy) pthread_cond_wait(&pool.finished, &pool.lock);
  pthread_mutex_unlock(&pool.lock);
  pthread_mutex_unlock(&pool.caller);
  return done ? i64(double(took) * job.launch->units / done) : job.launch->cost;
}

static void run_one(Launch* launch, const void* clock) {
  if (launch->most_threads == 1) return launch->entry(launch->arguments, clock, 0, launch->units);
  i64 cost = launch->cost, threads = cost / GRAIN < launch->most_threads ? cost / GRAIN : launch->most_threads;
  if (threads > 1 && !pthread_mutex_trylock(&pool.caller)) {
    cost = run_shared({launch, clock, threads, 1 + launch->units * GRAIN / cost});
  } else {
    i64 start = now();
    launch->entry(launch->arguments, clock, 0, launch->units);
    cost = now() - start;
  }
  // One run says little: it may have been interrupted, or have had nothing to do.
  i64 least = launch->cost - launch->cost / 4, most = 3 * launch->cost + GRAIN / 2;
  launch->cost = cost < least ? least : cost > most ? most : cost;
}

// `seconds`, if given, has each stage's time added to it. Without `ticking`, the clock stands still.
extern "C" __attribute__((visibility("default"))) void run(const Part* const* plan, i64 steps, Clock* clock,
                                                           double* seconds, i64 ticking) {
  FlushDenormals flush;
  for (i64 k = 0, start = now(), last = start; k < steps && last - start < PATIENCE; k++) {
    for (const Part* part = plan[k]; part->launch; part++) {
      run_one(part->launch, clock);
      if (part[1].launch && (!seconds || part[1].stage == part->stage)) continue;
      i64 time = now();
      if (seconds) seconds[part->stage] += 1e-9 * (time - last);
      last = time;
    }
    if (ticking) TICK(*clock);
  }
}
