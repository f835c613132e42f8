// Quantiles by selection, in O(N). A histogram about the mean finds the bin that holds each one. Then
// each pass splits that interval again, until one value is left: the least with that share of the
// weight at or below it. Weights count in whole steps of 2^-32, so no sum depends on its order.
// Here `at.filter` counts through each filter's components.
#include "_engines/moments.h"

#if DOUBLE_PRECISION
typedef u64 Key;
#else
typedef u32 Key;
#endif
#define SIGN (Key(1) << (8 * sizeof(Key) - 1))

// Keys are in the order of their values.
FN Key key_of(real x) {
  Key bits = reinterpret<Key>(x);
  return x < 0 ? ~bits : x == 0 ? SIGN : bits | SIGN;
}
FN real value_of(Key key) { return reinterpret<real>(Key(key & SIGN ? key ^ SIGN : ~key)); }
FN u64 whole_weight(real w) { return u64(w * R(0x1p32)) + 1; }

// For each level, the keys that are still possible, and the weight wanted from among them.
enum Search { LOW, HIGH, WANTED, SEARCH };
// For each bin of a later pass. The least key is held inverted, so that zero means none in all three.
enum Bin { BIN_WEIGHT, BIN_LEAST, BIN_MOST, BIN };

// Bins whose width is a power of two, so that their edges are exact.
struct Grid {
  real width, per_width, first;
  FN Grid(const double* moments, int components, int bins) {
    double mean = moments[0], least = DOUBLE_LIBM(fabs)(mean) * 0x1p-20 + 0x1p-100;
    double wanted = 8 * DOUBLE_LIBM(sqrt)(moments[components]) / bins;
    wanted = !(wanted > least) ? least : wanted;
    wanted = wanted < 0x1p100 ? wanted : 0x1p100;
    width = reinterpret<float>((reinterpret<u32>(float(wanted)) + 0x7fffffu) & 0x7f800000u), per_width = 1 / width;
    first = real(DOUBLE_LIBM(fabs)(mean) < 0x1p120 ? DOUBLE_LIBM(floor)(mean * per_width) - bins / 2 : 0);
  }
};

// The first bin at which the running weight reaches `wanted`, which is then what is left to find in it.
FN int bin_reaching(const u64* weights, int spacing, int bins, u64& wanted) {
  int found = 0;
  u64 sum = 0, before = 0;
  for (int b = 0; b < bins - 1; b++)
    if ((sum += settled(weights + b * spacing)) < wanted) found = b + 1, before = sum;
  wanted -= before;
  return found;
}

// `counts` is (filters x components, copies + 1, bins): a histogram for each share, and their sum.
TEAM_KERNEL histogram(Work at, const real* values, const real* log_weights, const double* carry,
                      const double* moments, const double* levels, const int* halted, u64* counts, u64* searches,
                      int n, int components, int depth, int filters, int level_count, int bins, int copies) {
  if (*halted) return;
  int f = at.filter / components;
  Carried carried(f, log_weights, carry, n);
  Grid grid(own_moments(at, moments, f, filters, components) + at.filter % components, components, bins);
  counts += i64(at.filter) * (copies + 1) * bins;
  IN_EACH_THREAD(at) {
    u64* own = counts + (1 + at.thread / WARP % copies) * bins;
    const real* x = values + row_start(at.filter, n);
    FOR_ANY_SHARE(i, at, depth, n) {
      vreal place = floor(load(x + i) * grid.per_width) - grid.first;
      vi32 bin = convert<vi32>(pick(place > R(0), pick(place < real(bins), place, real(bins - 1)), R(0)));
      int bin_of[LANES];
      store(bin_of, bin);
      if (carried.flat) each_lane(below(i, n), [&](int l) INLINED { tally(own + bin_of[l], 1); });
      else {
        vreal w = weights_at(carried, i, n);
        each_lane(w > R(0), [&](int l) INLINED { tally(own + bin_of[l], whole_weight(lane(w, l))); });
      }
    }
  }
  WHEN_ALL_ARE_DONE(at) {
    FOR_SHARED(b, bins) {
      u64 sum = 0;
      for (int copy = 1; copy <= copies; copy++) sum += settled(counts + copy * bins + b), counts[copy * bins + b] = 0;
      counts[b] = sum;
    }
    meet();
    FOR_SHARED(q, level_count) {
      u64 total = 0, *search = searches + (i64(at.filter) * level_count + q) * SEARCH;
      for (int b = 0; b < bins; b++) total += settled(counts + b);
      double share = DOUBLE_LIBM(ceil)(levels[q] * total - 1e-7);
      u64 wanted = share < 1 ? 1 : share < total ? u64(share) : total;
      int bin = bin_reaching(counts, 1, bins, wanted);
      search[LOW] = key_of(bin ? (grid.first + bin) * grid.width : -infinity());
      real next = (grid.first + (bin + 1)) * grid.width;
      // Just below 0 are the denormals, which compare as 0.
      search[HIGH] = bin == bins - 1 ? key_of(infinity()) : next == 0 ? key_of(DOUBLE_PRECISION ? -0x1p-1022 : -0x1p-126) : key_of(next) - 1;
      search[WANTED] = wanted;
    }
  }
}

FN int shift_for(const u64* search, int bits) {
  int length = bit_length(search[HIGH] - search[LOW]);
  return length > bits ? length - bits : 0;
}

// `counts` is (filters x components, levels, copies, 2^bits, BIN), and `quantiles` is
// (rows, filters, levels, components).
TEAM_KERNEL narrow(Work at, const real* values, const real* log_weights, const double* carry, const int* halted,
                   u64* counts, u64* searches, double* quantiles, int n, int components, int depth, int filters,
                   int level_count, int bits, int copies, int first_pass) {
  int f = at.filter / components, bins = 1 << bits;
  searches += i64(at.filter) * level_count * SEARCH;
  bool open = first_pass;
  for (int q = 0; q < level_count; q++) open |= searches[q * SEARCH + LOW] != searches[q * SEARCH + HIGH];
  if (*halted || !open) return;
  counts += i64(at.filter) * level_count * copies * bins * BIN;

  IN_EACH_THREAD(at) {
    Carried carried(f, log_weights, carry, n);
    const real* x = values + row_start(at.filter, n);
    auto count = [&](int q, int i, vreal value, mask inside) INLINED {
      const u64* search = searches + q * SEARCH;
      u64* own = counts + (q * copies + at.thread / WARP % copies) * bins * BIN;
      vreal w = weights_at(carried, i, n);
      each_lane(inside & (w > R(0)), [&](int l) INLINED {
        u64 key = key_of(lane(value, l)), place = (key - search[LOW]) >> shift_for(search, bits);
        u64* bin = own + (place & (bins - 1)) * BIN;
        tally(bin + BIN_WEIGHT, carried.flat ? 1 : whole_weight(lane(w, l)));
        tally_most(bin + BIN_LEAST, ~key), tally_most(bin + BIN_MOST, key);
      });
    };
    for (int first = 0; first < level_count; first += 4) {  // four levels to a reading of the values
      real low[4], high[4];
      UNROLL for (int q = 0; q < 4; q++) {
        const u64* search = searches + lesser(first + q, level_count - 1) * SEARCH;
        bool wanted = first + q < level_count && search[LOW] != search[HIGH];
        low[q] = wanted ? value_of(search[LOW]) : infinity(), high[q] = wanted ? value_of(search[HIGH]) : -infinity();
      }
      FOR_ANY_SHARE(i, at, depth, n) {
        prefetch(x + i + 512);
        vreal value = load(x + i), least = lanes(infinity());
        UNROLL for (int q = 0; q < 4; q++) least = pick(value <= high[q], pick(least < low[q], least, low[q]), least);
        if (any(least <= value)) ROLLED for (int q = 0; q < 4; q++) {
          mask inside = (value >= low[q]) & (value <= high[q]);
          if (any(inside)) count(first + q, i, value, inside);
        }
      }
    }
  }
  WHEN_ALL_ARE_DONE(at) {
    FOR_SHARED(j, level_count * bins) {
      u64* bin = counts + (j / bins * copies * bins + j % bins) * BIN;
      for (u64* other = bin + bins * BIN; other < bin + copies * bins * BIN; other += bins * BIN)
        if (u64 weight = settled(other + BIN_WEIGHT)) {
          bin[BIN_WEIGHT] = settled(bin + BIN_WEIGHT) + weight;
          for (int k = BIN_LEAST; k <= BIN_MOST; k++) bin[k] = Most::of(settled(bin + k), settled(other + k));
          other[BIN_WEIGHT] = other[BIN_LEAST] = other[BIN_MOST] = 0;
        }
    }
    meet();
    FOR_SHARED(q, level_count) {
      u64 *search = searches + q * SEARCH, *all = counts + q * copies * bins * BIN;
      if (search[LOW] != search[HIGH]) {
        const u64* bin = all + bin_reaching(all + BIN_WEIGHT, BIN, bins, search[WANTED]) * BIN;
        if (settled(bin + BIN_WEIGHT)) search[LOW] = ~settled(bin + BIN_LEAST), search[HIGH] = settled(bin + BIN_MOST);
        else search[HIGH] = search[LOW];  // only among NaNs
      }
      quantiles[((i64(at.clock.row) * filters + f) * level_count + q) * components + at.filter % components] = value_of(search[LOW]);
    }
    meet();
    FOR_SHARED(j, level_count * bins * BIN) counts[j / (bins * BIN) * copies * bins * BIN + j % (bins * BIN)] = 0;
  }
}
