// The Metropolis family's common part. A thread runs CHAINS chains side by side: they share its
// random stream, and their loads overlap. Chains past the last particle run too, and store nothing.
#include "random.h"
#include "resamplers/_shared/depth.h"

#define CHAINS DEPTH
// With AVX-512 a warp is two vectors. A kernel in which they read the same cache lines defines
// SHARED_LINES: the first one's call then runs both PARTS, chain by chain, and the second's is `idle`.
#if LANES == 16 && defined(SHARED_LINES)
#define PARTS 2
#else
#define PARTS 1
#endif
#define VECTORS (CHAINS * PARTS)
#define SPACING (WARP / PARTS)  // particles from one vector of chains to the next
#define EACH_VECTOR(v) UNROLL for (int v = 0; v < VECTORS; v++)

FN bool idle(Work at) { return at.thread % (PARTS * LANES); }
FN int wrap(int i, int n) { return i >= n ? i - n : i; }

// (start + lane) % n, for 0 <= start < n.
FN vi32 ring_index(vi32 start, int n) {
  vi32 i = start + lane_numbers();
  return n < LANES ? i % n : select(i >= n, i - n, i);
}

struct Chains {
  Stream<vu32> first_stream, second_stream;  // one for each part
  vu32 words[PARTS];                         // what each last gave
  Stream<u32> shared;  // every thread of the filter draws the same numbers from this
  const float* w;
  int start[VECTORS];  // the particle that the first lane's chain starts at
  vf32 weight[VECTORS];
  vi32* choice;  // VECTORS of them: apart, so that they alone go to memory where registers are short

  FN Chains(Work at, const float* weights, int n, int size, vi32* choices)
      : first_stream(lane_stream(at, PER_THREAD)),
        second_stream(at, PER_THREAD, vu32(lane_numbers() + at.thread + LANES)),
        shared(at, PER_FILTER, 0),
        w(weights + row_start(at.filter, n)),
        choice(choices) {
    int i = first_particle(at, CHAINS) + (size == n ? 0 : int(shared.below(n)));
    EACH_VECTOR(v) {
      if (i >= n) i %= n;
      start[v] = i, weight[v] = load_ring(w, i, n), choice[v] = vi32{};
      i += SPACING;
    }
  }

  FN Stream<vu32>& own(int v) { return v % PARTS ? second_stream : first_stream; }

  // One word serves two chains: the second has its halves swapped. Call this for each vector in turn.
  FN vu32 word(int v) {
    vu32& x = words[v % PARTS];
    return x = v / PARTS % 2 ? x << 16 | x >> 16 : own(v).next();
  }
  // Uniform on [1, 2). The two chains' leading 16 bits are independent, and no chain meets a word twice.
  FN vf32 one_to_two(int v) { return reinterpret<vf32>((word(v) & 0x7fffffu) | 0x3f800000u); }
  FN vf32 uniform(int v) { return one_to_two(v) - 1.0f; }

  // Uniform on 0..n-1, and independent, for every chain.
  FN void below(u32 n, vi32* drawn) {
    if (n <= 1 << 16 && !(n & (n - 1))) EACH_VECTOR(v) drawn[v] = vi32(Stream<vu32>::leading(word(v), n));
    else EACH_VECTOR(v) drawn[v] = vi32(own(v).below(n));
  }

  FN void choose_own_index(int n) { EACH_VECTOR(v) choice[v] = ring_index(vi32{} + start[v], n); }

  FN void propose(int v, vi32 proposal, vf32 proposed_weight) {
#if PARTS == 2
    // The same, with the choice left in memory. Naming the stream keeps the compiler from drawing a
    // round's numbers ahead of its loads, and spilling them.
    vf32 threshold = one_to_two(v);
    unsigned short accept;
    asm volatile("vfmsub132ps %2, %2, %1; vcmpltps %5, %1, %0; vmovaps %5, %2%{%0%}; vmovdqa32 %6, %3%{%0%}"
                 : "=&Yk"(accept), "+&v"(threshold), "+&v"(weight[v]), "+m"(choice[v]), "+v"(own(v).a)
                 : "v"(proposed_weight), "v"(proposal));
#else
    auto accept = uniform(v) * weight[v] < proposed_weight;
    choice[v] = select(accept, proposal, choice[v]);
    weight[v] = select(accept, proposed_weight, weight[v]);
#endif
  }

  FN void write(Work at, int* ancestors, int size) {
    EACH_VECTOR(v) {
      int i = first_particle(at, CHAINS) + v * SPACING;
      if (i < size) store(ancestors + row_start(at.filter, size) + i, choice[v]);
    }
  }
};
