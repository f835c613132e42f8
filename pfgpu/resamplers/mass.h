// The weights' sum as an integer, so that what is decided from it is the same on every device.
// Mirrors `mass_of` in _job.py.
#define MASS_BITS 22
FN vi32 mass_of(vf32 w) {
  vf32 scaled = w * float(1 << MASS_BITS);
  vi32 whole = convert<vi32>(scaled);
  return select(convert<vf32>(whole) < scaled, whole + 1, whole);
}
// Kernels read denormals as zero; array code has to see the same weights.
FN vf32 flushed(vf32 w) { return select(w >= 0x1p-126f, w, vf32{}); }
