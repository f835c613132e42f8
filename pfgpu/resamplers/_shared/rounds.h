// B, for the Metropolis family. Mirrors `Rounds.choose` in rounds.py.
#define MOST_ROUNDS 8192

FN int rounds_for(double evenness, double log_epsilon) {
  double B = evenness < 1 ? DOUBLE_LIBM(ceil)(log_epsilon / DOUBLE_LIBM(log1p)(-evenness) - 1e-9) : 1;
  return B < 1 ? 1 : B > MOST_ROUNDS ? MOST_ROUNDS : int(B);
}
