// The weights' sum as an integer, so that what is decided from it is the same on every device.
// Mirrors `mass_of` in job.py.
#define MASS_BITS 22
FN vi32 mass_of(vf32 w) { return convert<vi32>(w * float(1 << MASS_BITS)); }
