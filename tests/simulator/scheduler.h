// Runs a launch. A few blocks are resident at a time, in a random order, and their warps take turns
// of random length. Within a warp, the lanes that are furthest behind go first.
#pragma once
#include <cfenv>
#include <numeric>
#include <random>

#include "access.h"

inline std::mt19937_64 chance;
constexpr int RESIDENT = 4;
constexpr s64 NOWHERE = 1ll << 40;

inline void park(Warp& warp, u32 lanes, s64 pc) { EACH_LANE(l, lanes) warp.pcs[l] = pc; }

// Lanes that wait at an instruction go on when others join them there.
inline bool choose_lanes(Warp& warp) {
  warp.pc = warp.next_other = NOWHERE, warp.active = 0;
  EACH_LANE(l, warp.alive & ~warp.waiting) warp.pc = std::min(warp.pc, warp.pcs[l]);
  EACH_LANE(l, warp.alive) {
    if (warp.pcs[l] == warp.pc) warp.active |= 1u << l;
    else if (!(warp.waiting >> l & 1)) warp.next_other = std::min(warp.next_other, warp.pcs[l]);
  }
  warp.waiting &= ~warp.active;
  if (!warp.active && warp.alive) fail("%s", "some lanes wait at a barrier or a shuffle that the others never reach");
  return warp.active;
}

inline void take_turn(Warp& warp, int length) {
  static const int ROUNDINGS[] = {FE_TONEAREST, FE_TOWARDZERO, FE_DOWNWARD, FE_UPWARD};
  const Instruction* code = warp.launch->kernel->code.data();
  for (; length; length--) {
    if (warp.pc >= warp.next_other) park(warp, warp.active, warp.pc), choose_lanes(warp);
    const Instruction& in = code[warp.pc];
    u32 lanes = warp.active;
    if (in.guard) {
      const u64* guard = warp.read(in.guard);
      u64 set = 0;
      for (u64 l = 0; l < WARP; l++) set |= (guard[l] & 1) << l;
      lanes &= in.flags & NEGATED ? ~set : set;
    }
    warp.launch->instructions++;
    bool all_here = in.flow == BARRIER ? lanes == warp.alive
                                       : in.flow != WARP_SYNC || !lanes || !(warp.read(in.operands[1])[std::countr_zero(lanes)] & warp.alive & ~lanes);
    if (!lanes) {
      warp.pc++;
    } else if (in.flow == BRANCH && lanes == warp.active) {
      warp.pc = in.offset;
    } else if (in.flow == BRANCH || in.flow == EXIT || !all_here) {
      park(warp, warp.active, warp.pc + 1), park(warp, lanes, in.flow == BRANCH ? in.offset : warp.pc);
      if (in.flow == EXIT) warp.alive &= ~lanes;
      else if (in.flow != BRANCH) warp.waiting |= lanes;
      if (!choose_lanes(warp)) return;
    } else if (in.flow == BARRIER) {
      warp.at_barrier = true;
      return;
    } else {
      if (in.rounding) fesetround(ROUNDINGS[in.rounding]);
      in.operation(warp, in, lanes);
      if (in.rounding) fesetround(FE_TONEAREST);
      warp.pc++;
    }
  }
}

inline void start_block(Launch& launch, Block& block, u64 number) {
  const Kernel& kernel = *launch.kernel;
  u32 threads = launch.block[0] * launch.block[1] * launch.block[2];
  block.shared.assign(kernel.shared_bytes + launch.dynamic_shared, RUBBISH);
  block.warps.resize((threads + WARP - 1) / WARP);
  u32 first = 0, thread[3] = {};
  for (Warp& warp : block.warps) {
    warp.launch = &launch, warp.block = &block;
    if (warp.registers.size() < kernel.registers) warp.registers.resize(kernel.registers);
    warp.local.assign(WARP * kernel.local_bytes, RUBBISH);
    warp.alive = warp.active = threads - first >= WARP ? ~0u : (1u << (threads - first)) - 1;
    warp.waiting = warp.pc = warp.at_barrier = 0, warp.next_other = NOWHERE;
    for (u32 axis = 0, place = number; axis < 3; place /= launch.grid[axis], axis++) {
      std::fill_n(warp.registers[NTID + axis].at, WARP, launch.block[axis]);
      std::fill_n(warp.registers[CTAID + axis].at, WARP, place % launch.grid[axis]);
      std::fill_n(warp.registers[NCTAID + axis].at, WARP, launch.grid[axis]);
    }
    for (int l = 0; l < WARP; l++) {
      warp.registers[LANEID].at[l] = l;
      for (int axis = 0; axis < 3; axis++) warp.registers[TID + axis].at[l] = thread[axis];
      for (int axis = 0; axis < 3 && ++thread[axis] == launch.block[axis]; axis++) thread[axis] = 0;
    }
    first += WARP;
  }
}

// Gives one of the block's warps a turn, and says whether the block has more to do.
inline bool advance_block(Block& block) {
  Warp* ready[WARP];
  int count = 0, arrived = 0;
  for (Warp& warp : block.warps) {
    if (warp.at_barrier) arrived += std::popcount(warp.alive);
    else if (warp.alive) ready[count++] = &warp;
  }
  if (count) {
    Warp& warp = *ready[chance() % count];
    try {
      take_turn(warp, 1 << chance() % 11);
    } catch (Fault& fault) {
      fesetround(FE_TONEAREST);
      if (warp.pc != NOWHERE) fault.text += ", at line " + std::to_string(warp.launch->kernel->code[warp.pc].line) + " of the PTX";
      throw;
    }
    return true;
  }
  const u32* size = block.warps[0].launch->block;
  if (arrived && arrived != size[0] * size[1] * size[2]) fail("%s", "some threads have returned while others wait at a barrier");
  for (Warp& warp : block.warps) {
    if (warp.pc != block.warps[0].pc && arrived) fail("%s", "a block's warps wait at different barriers");
  }
  for (Warp& warp : block.warps) warp.at_barrier = false, warp.pc++;
  return arrived;
}

inline void execute(Launch& launch) {
  static std::map<u32, Block[RESIDENT]> kept;  // by size, since registers take long to allocate
  auto& blocks = kept[launch.block[0] * launch.block[1] * launch.block[2]];
  std::vector<u32> order(u64(launch.grid[0]) * launch.grid[1] * launch.grid[2]);
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(order.begin(), order.end(), chance);
  std::vector<Block*> resident;
  auto admit = [&](Block& block) { start_block(launch, block, order.back()), order.pop_back(); };
  for (Block& block : blocks)
    if (!order.empty()) admit(block), resident.push_back(&block);
  while (!resident.empty()) {
    auto chosen = resident.begin() + chance() % resident.size();
    if (advance_block(**chosen)) continue;
    if (order.empty()) resident.erase(chosen);
    else admit(**chosen);
  }
}
