// For a GPU, when every filter resamples: `copy_particles` and `measure` in one pass.
#include "_engines/moments.h"

TEAM_KERNEL copy_and_measure(Work at, const real* states, real* next_states, const int* ancestors,
                             const int* halted, double* carry, double* parts, double* moments, int n,
                             int components, int depth, int filters, int already_copied) {
  if (*halted) return;
  Carried equal(at.filter, states, carry, n, true);
  ancestors += row_start(at.filter, n);
  auto start = [&](int k) INLINED { return component_start(at.filter, k, components, n); };
  auto centre = [&](int k) INLINED -> double {
    return already_copied ? next_states[start(k)] : states[start(k) + ancestors[0]];
  };
  IN_EACH_THREAD(at) for (int k = 0; k < components; k++) {
    const real* x = states + start(k);
    real* next_x = next_states + start(k);
    post_moments(at, equal, centre(k), parts, k, components, n, depth, [&](int i) INLINED {
      if (already_copied) return load(next_x + i);
      vreal value = gather(x, load(ancestors + i));
      store(next_x + i, value);
      return value;
    });
  }
  WHEN_ALL_ARE_DONE(at) {
    collect_moments(at, parts, own_moments(at, moments, at.filter, filters, components), components, centre);
    if (leads()) carry[at.filter * CARRY + FLAT] = 1;
  }
}
