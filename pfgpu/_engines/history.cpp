// What smoothing keeps of the forward pass, and the parts of the backward pass that need no model.
// Time t is kept in slot t % slots. A link says which particle at t each one at t + 1 came from.
#include "_engines/state.h"
#include "_engines/offers.h"
#include "resamplers/_shared/mass.h"

FN i64 kept_row(Work at, u32 step, int slots, int filters) { return i64(step % slots) * filters + at.filter; }

KERNEL keep_particles(Work at, const real* states, const float* weights, const i64* mass, const int* halted,
                      real* kept_states, float* kept_weights, i64* kept_mass, int n, int components, int depth,
                      int filters, int slots) {
  if (*halted) return;
  i64 row = kept_row(at, at.clock.step, slots, filters), pitch = row_start(1, n);
  if (at.thread == 0) kept_mass[row] = mass[at.filter];
  FOR_ANY_SHARE(i, at, depth, n) store(kept_weights + row * pitch + i, load(weights + at.filter * pitch + i));
  for (int k = 0; k < components; k++)
    FOR_ANY_SHARE(i, at, depth, n)
      store(kept_states + (row * components + k) * pitch + i, load(states + component_start(at.filter, k, components, n) + i));
}

// An auxiliary filter resamples at the start of the next step, which is `late`.
KERNEL keep_links(Work at, const int* ancestors, const int* rounds, const int* halted, int* links, int n,
                  int depth, int filters, int slots, int late) {
  if (*halted) return;
  links += kept_row(at, at.clock.step - late, slots, filters) * row_start(1, n);
  FOR_ANY_SHARE(i, at, depth, n)
    store(links + i, rounds[at.filter] ? load(ancestors + row_start(at.filter, n) + i) : lane_numbers() + i);
}

// Hands a step's weights to Systematic, whose ancestors are what offers.h draws from.
KERNEL recall_weights(Work at, const float* kept_weights, const i64* kept_mass, float* weights, i64* mass, int* rounds,
                      int n, int depth, int filters, int slots) {
  i64 row = kept_row(at, at.clock.step, slots, filters), pitch = row_start(1, n);
  if (at.thread == 0) mass[at.filter] = kept_mass[row], rounds[at.filter] = 1;
  FOR_ANY_SHARE(i, at, depth, n) store(weights + at.filter * pitch + i, load(kept_weights + row * pitch + i));
}

// A path goes to its true ancestor; or, if `fresh`, starts at the particle that it is offered.
KERNEL follow(Work at, const real* kept_states, const int* links, const int* offered, int* places, real* values,
              int n, int paths, int components, int depth, int filters, int slots, int fresh) {
  i64 row = kept_row(at, at.clock.step, slots, filters), pitch = row_start(1, n), own = row_start(at.filter, paths);
  Offers offers(at, offered, paths);
  FOR_EACH_PARTICLE(i, at, depth, paths) {
    vi32 j = fresh ? offers.next() : gather(links + row * pitch, load(places + own + i));
    store(places + own + i, j);
    for (int k = 0; k < components; k++)
      store(values + component_start(at.filter, k, components, paths) + i, gather(kept_states + (row * components + k) * pitch, j));
  }
}

// Marks the particles that the paths pass through, with a byte each, and copies out the first `returned` paths.
// Warps take turns among `copies` of the marks, since cores that wrote the same cache lines would be slow.
KERNEL mark(Work at, const int* places, const real* values, int* seen, real* out, int n, int paths, int returned,
            int components, int depth, int filters, int copies) {
  char* own = (char*)(seen + row_start(at.filter * copies + at.thread / WARP % copies, (n + 3) / 4));
  FOR_ANY_SHARE(i, at, depth, paths) {
    const int* j = places + row_start(at.filter, paths) + i;
    each_lane(below(i, paths), [&](int l) INLINED { own[j[l]] = 1; });
    if (i < returned) for (int k = 0; k < components; k++)
      store(out + component_start(at.clock.row * filters + at.filter, k, components, returned) + i,
            load(values + component_start(at.filter, k, components, paths) + i));
  }
}

TEAM_KERNEL count_marks(Work at, int* seen, double* parts, double* distinct, int n, int depth, int filters,
                        int copies) {
  IN_EACH_THREAD(at) {
    vi32 count = vi32{};
    FOR_EACH_PARTICLE(i, at, depth, (n + 3) / 4) {
      vi32 marks = vi32{};
      for (int k = 0; k < copies; k++) {
        int* own = seen + row_start(at.filter * copies + k, (n + 3) / 4) + i;
        marks |= load(own), store(own, vi32{});
      }
      count += marks * 0x01010101 >> 24;
    }
    post<Sum>(at, parts, 1, 0, convert<vf64>(count));
  }
  WHEN_ALL_ARE_DONE(at) {
    double total = collect<Sum>(at, parts, 1, 0);
    if (leads()) distinct[i64(at.clock.row) * filters + at.filter] = total;
  }
}
