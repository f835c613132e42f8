// One step back along each path (Dau and Chopin 2023): from its true ancestor, one independent
// Metropolis step. The traced body gives the transition's log-density, from x to the path's later state.
#include "_engines/offers.h"
#include "_engines/traced.h"

KERNEL backward(Work at, const real* kept_states, const int* links, const int* offered, int* places,
                real* values, const real* constants, const real* tables, int n, int paths, int depth,
                int filters, int slots) {
  const real* __restrict__ c = own_constants(at, constants);
  i64 pitch = row_start(1, n), path_pitch = row_start(1, paths), row = i64(at.clock.step % slots) * filters + at.filter;
  const real* __restrict__ x = kept_states + row * pitch * @COMPONENTS@;
  real* __restrict__ later = values + at.filter * path_pitch * @COMPONENTS@;
  links += row * pitch, places += at.filter * path_pitch;
  Noise noise(at, PREDICT);
  Offers offers(at, offered, paths);

  FOR_EACH_PARTICLE(i, at, depth, paths) {
    vi32 ancestor = gather(links, load(places + i)), other = offers.next();
    vreal densities[2] = {}, earlier[@COMPONENTS@], own[@COMPONENTS@];
    UNROLL for (int k = 0; k < @COMPONENTS@; k++) own[k] = gather(x + k * pitch, ancestor), earlier[k] = gather(x + k * pitch, other);
    ROLLED for (int which = 0; which < 2; which++) {
      UNROLL for (int k = 0; k < @COMPONENTS@; k++) {
        vreal last = earlier[k];
        earlier[k] = own[k], own[k] = last;
      }
      vi32 least = NO_FAULT;
      vreal log_weight = lanes(R(0));
      CHECKING_INTO(least);
      @BODY@
      densities[0] = densities[1];
      densities[1] = pick(as_mask(least < NO_FAULT), infinity(), log_weight);
    }
    // Where either has no density, the path keeps its true ancestor.
    mask accept = finite(densities[1]) & (densities[0] - noise.exponential() < densities[1]);
    store(places + i, select(accept, other, ancestor));
    UNROLL for (int k = 0; k < @COMPONENTS@; k++) store(later + k * path_pitch + i, pick(accept, earlier[k], own[k]));
  }
}
