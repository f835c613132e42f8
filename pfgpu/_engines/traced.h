// What the kernels with a traced model in them share. program.py puts it in place of the @ marks.
#include "_engines/state.h"
#include "samplers.h"

// The constants are (steps or 1, filters or 1, width), behind these. The first of each row says which
// variant of the model's code the filter runs at that step.
enum Layout { WIDTH, BY_STEP, FILTERS, LAYOUT };

FN const real* own_constants(Work at, const real* constants) {
  int filters = int(constants[FILTERS]), row = constants[BY_STEP] != 0 ? at.clock.row : 0;
  return constants + LAYOUT + (i64(row) * filters + (filters > 1 ? at.filter : 0)) * int(constants[WIDTH]) + 1;
}

// Faults are numbered in the order they are checked, so the least one is the cause.
#define NO_FAULT (vi32{} + (1 << 20))
#define CHECKING_INTO(least)                                 \
  auto check = [&](mask holds, int number) INLINED {         \
    vi32 found = select(holds, NO_FAULT, vi32{} + number);   \
    least = found < least ? found : least;                   \
  }
