// A kernel as ptx.py hands it over, and the state of the warps that run it.
#pragma once
#include <bit>

#include "memory.h"

constexpr int WARP = 32;
// Generic addresses of the spaces that are not global memory.
constexpr u64 SHARED = 1ull << 56, LOCAL = 2ull << 56, PARAM = 3ull << 56;
enum Special { TID, NTID = 3, CTAID = 6, NCTAID = 9, LANEID = 12, SPECIALS };
enum Flow { NONE, BRANCH, EXIT, BARRIER, WARP_SYNC };
enum Flag { FLUSH = 1, READ_ONLY = 4, NEGATED = 8 };

struct Warp;
struct Instruction;
using Operation = void (*)(Warp&, const Instruction&, u32 lanes);

// An operand below 0 is a constant. The first is the result; `offset` is an address's, or a branch's target.
struct Instruction {
  Operation operation;
  s64 flow, guard, flags, rounding, offset, alignment, line, operands[6];
};

struct alignas(64) Lanes {
  u64 at[WARP];
};

struct Kernel {
  std::string name;
  std::vector<Instruction> code;
  std::vector<Lanes> constants;
  std::vector<s64> parameters;  // each one's offset and size
  s64 registers, shared_bytes, local_bytes, most_threads;
};

struct Launch {
  const Kernel* kernel;
  u32 grid[3], block[3], dynamic_shared;
  std::vector<u8> parameters;
  int device;
  u32 serial = 0;
  double time = 0;  // in nanoseconds, as %globaltimer reads it
  u64 instructions = 0, bytes = 0;
  u64 loads_by_sectors[WARP + 1] = {};  // of whole warps, from global memory
  Allocation* recent = nullptr;
};

struct Block;
struct Warp {
  Launch* launch;
  Block* block;
  std::vector<Lanes> registers;
  std::vector<u8> local;
  u32 alive, active, waiting;  // `active` lanes are all at `pc`; the others' places are in `pcs`
  s64 pc, next_other, pcs[WARP];
  bool at_barrier;

  const u64* read(s64 operand) const { return (operand < 0 ? launch->kernel->constants[~operand] : registers[operand]).at; }
};

struct Block {
  std::vector<Warp> warps;
  std::vector<u8> shared;
};

template <class T> T from_bits(u64 bits) {
  if constexpr (std::is_same_v<T, f32>) return std::bit_cast<f32>(u32(bits));
  else if constexpr (std::is_same_v<T, f64>) return std::bit_cast<f64>(bits);
  else return T(bits);
}

template <class T> u64 to_bits(T value) {
  if constexpr (std::is_same_v<T, f32>) return std::bit_cast<u32>(value);
  else if constexpr (std::is_same_v<T, f64>) return std::bit_cast<u64>(value);
  else return u64(value);
}

#define EACH_LANE(l, lanes) for (u32 left_ = lanes, l; left_ && (l = std::countr_zero(left_), true); left_ &= left_ - 1)

inline std::map<std::string, Operation> operations;
