// Keeps a GPU's stream waiting while the host queues the work that is to be timed.
#include "lanes.h"

FN u64 now() {
  u64 nanoseconds;
  asm volatile("mov.u64 %0, %%globaltimer;" : "=l"(nanoseconds));
  return nanoseconds;
}

SCALAR_KERNEL hold(Work, u64 nanoseconds) {
  for (u64 start = now(); now() - start < nanoseconds;) {}
}
