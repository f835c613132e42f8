// team.h's sum, maximum and scan, on given numbers, for comparing with the device's array code.
#include "team.h"

SCALAR_TEAM_KERNEL fold_and_scan(Work at, const i64* values, double* parts, i64* ends, double* folds) {
  IN_EACH_THREAD(at) {
    i64 value = at.thread < at.threads ? values[i64(at.filter) * at.threads + at.thread] : 0;
    post<Sum>(at, parts, 2, 0, double(value));
    post<Most>(at, parts, 2, 1, double(value));
    post_running(at, ends, value);
  }
  WHEN_ALL_ARE_DONE(at) {
    double sum = collect<Sum>(at, parts, 2, 0), most = collect<Most>(at, parts, 2, 1);
    if (leads()) folds[2 * at.filter] = sum, folds[2 * at.filter + 1] = most;
    end_running(at, ends);
  }
}

SCALAR_KERNEL read_scan(Work at, const i64* ends, i64* scans) {
  scans[i64(at.filter) * at.threads + at.thread] = running_total(ends, at.filter, at.threads, at.thread + 1);
}
