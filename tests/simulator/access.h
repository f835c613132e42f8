// Loads, stores, atomics and shuffles. Every address is checked.
#pragma once
#include "arithmetic.h"

inline u8* within(std::vector<u8>& space, u64 first, u64 size, u64 offset, u64 bytes, const char* name) {
  if (offset > size || offset + bytes > size) fail("%s memory has %lu bytes, and is used at %ld", name, size, offset);
  return space.data() + first + offset;
}

[[gnu::always_inline]] inline u8* locate(Warp& warp, const Instruction& in, int lane, u64 address, u64 bytes, bool writing) {
  Launch& launch = *warp.launch;
  if (address & (in.alignment - 1)) fail("address %lx is not aligned to %ld bytes", address, in.alignment);
  u64 offset = address & (SHARED - 1), own = launch.kernel->local_bytes;
  switch (address - offset) {
    case SHARED: return within(warp.block->shared, 0, warp.block->shared.size(), offset, bytes, "shared");
    case LOCAL: return within(warp.local, lane * own, own, offset, bytes, "local");
    case PARAM: return within(launch.parameters, 0, launch.parameters.size(), offset, bytes, "parameter");
  }
  if (!(launch.recent && launch.recent->holds(address, bytes)) && !(launch.recent = memory.find(address, bytes)))
    fail("a %s of %lu bytes at %lx is outside every live allocation", writing ? "store" : "load", bytes, address);
  Allocation& found = *launch.recent;
  if (found.device != launch.device) fail("memory of device %d is used on device %d", found.device, launch.device);
  u64 place = address - found.start;
  if (writing && bytes >= 4) found.word_written[place / 4] = launch.serial;
  if (in.flags & READ_ONLY && found.word_written[place / 4] == launch.serial)
    fail("%s", "a load through the read-only cache reads what this launch has written");
  u32& seen = (writing ? found.sector_written : found.sector_read)[place / SECTOR];
  if (seen != launch.serial) seen = launch.serial, launch.bytes += SECTOR;
  return (u8*)address;
}

template <class T> void define_access(std::string t) {
  operations["ld" + t] = [](Warp& warp, const Instruction& in, u32 lanes) {
    const u64* base = warp.read(in.operands[1]);
    u64 results[WARP], sectors[WARP];
    int count = 0, last = -1;
    if ((base[0] + in.offset) >> 56 == PARAM >> 56 && lanes & 1 && std::equal(base + 1, base + WARP, base)) {
      T value;
      memcpy(&value, locate(warp, in, 0, base[0] + in.offset, sizeof(T), false), sizeof(T));
      std::fill_n(results, WARP, to_bits(value));
    } else EACH_LANE(l, lanes) {
      if (last >= 0 && base[l] == base[last] && (base[l] + in.offset) >> 56 != LOCAL >> 56) {
        results[l] = results[last];
        continue;
      }
      T value;
      memcpy(&value, locate(warp, in, last = l, base[l] + in.offset, sizeof(T), false), sizeof(T));
      results[l] = to_bits(value);
      u64 sector = (base[l] + in.offset) / SECTOR;
      if (!(count && sectors[count - 1] == sector) && std::find(sectors, sectors + count, sector) == sectors + count) sectors[count++] = sector;
    }
    if (lanes == ~0u && memory.is_device(base[0] + in.offset)) warp.launch->loads_by_sectors[count]++;
    commit(warp, in.operands[0], results, lanes);
  };
  operations["st" + t] = [](Warp& warp, const Instruction& in, u32 lanes) {
    const u64 *base = warp.read(in.operands[1]), *values = warp.read(in.operands[2]);
    EACH_LANE(l, lanes) {
      T value = T(values[l]);
      memcpy(locate(warp, in, l, base[l] + in.offset, sizeof(T), true), &value, sizeof(T));
    }
  };
}

template <class T, class F> void define_atomic(std::string name, F) {
  operations["atom." + name] = [](Warp& warp, const Instruction& in, u32 lanes) {
    const u64 *base = warp.read(in.operands[1]), *b = warp.read(in.operands[2]), *c = warp.read(in.operands[3]);
    u64 results[WARP];
    EACH_LANE(l, lanes) {
      T* place = (T*)locate(warp, in, l, base[l] + in.offset, sizeof(T), true);
      results[l] = to_bits(*place);
      *place = F()(*place, from_bits<T>(b[l]), from_bits<T>(c[l]));
    }
    commit(warp, in.operands[0], results, lanes);
  };
}

template <class T> void define_atomics(std::string t) {
  define_atomic<T>("add" + t, OF3(a + b)), define_atomic<T>("exch" + t, OF3(b));
  define_atomic<T>("min" + t, OF3(a < b ? a : b)), define_atomic<T>("max" + t, OF3(a > b ? a : b));
  define_atomic<T>("cas" + t, OF3(a == b ? c : a)), define_atomic<T>("inc" + t, OF3(a >= b ? 0 : a + 1));
}

// Operands: the result, the lanes that take part, the value, the lane or distance, the limits, and
// whether the source was in range.
template <char MODE> void shuffle(Warp& warp, const Instruction& in, u32 lanes) {
  const u64 *values = warp.read(in.operands[2]), *b = warp.read(in.operands[3]), *c = warp.read(in.operands[4]);
  u64 results[WARP], valid[WARP];
  EACH_LANE(l, lanes) {
    int own = l, by = b[l] & 31, segment = c[l] >> 8 & 31, most = (own & segment) | (c[l] & 31 & ~segment);
    int from = MODE == 'u' ? own - by : MODE == 'd' ? own + by : MODE == 'b' ? own ^ by : (own & segment) | (by & ~segment);
    valid[l] = MODE == 'u' ? from >= most : from <= most;
    if (valid[l] && !(lanes >> from & 1)) fail("lane %d shuffles from lane %d, which does not take part", own, from);
    results[l] = values[valid[l] ? from : own];
  }
  commit(warp, in.operands[0], results, lanes), commit(warp, in.operands[5], valid, lanes);
}

inline void define_memory() {
  define_access<u8>(".u8"), define_access<u16>(".u16"), define_access<u32>(".u32"), define_access<u64>(".u64");
  define_access<s8>(".s8"), define_access<s16>(".s16"), define_access<s32>(".s32");
  define_atomics<u32>(".u32"), define_atomics<s32>(".s32"), define_atomics<u64>(".u64"), define_atomics<s64>(".s64");
  define_atomic<f32>("add.f32", OF3(a + b)), define_atomic<f64>("add.f64", OF3(a + b));
  operations["shfl.up"] = shuffle<'u'>, operations["shfl.down"] = shuffle<'d'>;
  operations["shfl.bfly"] = shuffle<'b'>, operations["shfl.idx"] = shuffle<'i'>;
  operations["nothing"] = [](Warp&, const Instruction&, u32) {};
  operations["trap"] = [](Warp&, const Instruction&, u32) { fail("%s", "the kernel traps"); };
  operations["globaltimer"] = [](Warp& warp, const Instruction& in, u32 lanes) {
    warp.launch->time += 1000;
    EACH_LANE(l, lanes) warp.registers[in.operands[0]].at[l] = u64(warp.launch->time);
  };
}
