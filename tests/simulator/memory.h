// Device memory. No address is used twice, so a stale pointer never finds a new allocation.
#pragma once
#include <sys/mman.h>

#include <cstdint>
#include <cstdio>
#include <cstring>
#include <map>
#include <string>
#include <vector>

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using s8 = int8_t;
using s16 = int16_t;
using s32 = int32_t;
using s64 = int64_t;
using f32 = float;
using f64 = double;

struct Fault {
  std::string text;
};

template <class... Args> [[noreturn]] void fail(const char* format, Args... args) {
  char text[400];
  snprintf(text, sizeof text, format, args...);
  throw Fault{text};
}

constexpr u8 RUBBISH = 0xfb;  // a huge negative number as a float, and far out of range as an index
constexpr int SECTOR = 32;

struct Allocation {
  u64 start, size;
  int device;
  // The last launch to have written each word, and to have read and written each sector.
  std::vector<u32> word_written, sector_read, sector_written;

  bool holds(u64 address, u64 bytes) const { return address >= start && address + bytes <= start + size; }
};

class Memory {
  static constexpr u64 ROOM = 1ull << 37, PAGE = 4096, GAP = 512;
  u64 next = u64(mmap(nullptr, ROOM, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
  const u64 base = next;
  std::map<u64, Allocation> live;

 public:
  u64 used[2] = {};

  bool is_device(u64 address) const { return address >= base && address < base + ROOM; }

  u64 allocate(u64 size, int device) {
    u64 start = next + GAP;
    next = (start + size + GAP - 1) / GAP * GAP;
    memset((void*)start, RUBBISH, size);
    u64 sectors = size / SECTOR + 1;
    live[start] = {start, size, device, std::vector<u32>(size / 4 + 1), std::vector<u32>(sectors), std::vector<u32>(sectors)};
    used[device] += size;
    return start;
  }

  bool release(u64 start) {
    auto found = live.find(start);
    if (found == live.end()) return false;
    u64 first = (start + PAGE - 1) / PAGE * PAGE, last = (start + found->second.size) / PAGE * PAGE;
    if (last > first) madvise((void*)first, last - first, MADV_DONTNEED);
    used[found->second.device] -= found->second.size;
    live.erase(found);
    return true;
  }

  Allocation* find(u64 address, u64 bytes) {
    auto after = live.upper_bound(address);
    return after != live.begin() && (--after)->second.holds(address, bytes) ? &after->second : nullptr;
  }
};

inline Memory memory;
