// Streams, events and graphs. Work waits in its stream until something waits for it, so a missing
// wait reads stale memory. The device's clock is modelled only enough to show gaps between launches.
#pragma once
#include <chrono>
#include <deque>
#include <functional>
#include <memory>
#include <set>
#include <utility>

#include "scheduler.h"

enum Error {
  SUCCESS = 0, INVALID_VALUE = 1, NO_MEMORY = 2, BAD_CONFIGURATION = 9, NO_DEVICE = 100, BAD_DEVICE = 101,
  BAD_PTX = 218, BAD_HANDLE = 400, ILLEGAL_STATE = 401, NOT_FOUND = 500, NOT_READY = 600, KERNEL_FAULT = 700,
  NOT_SUPPORTED = 801, CAPTURE_UNSUPPORTED = 900, CAPTURE_INVALIDATED = 901, CAPTURE_IMPLICIT = 906,
};

using Work = std::function<void(double& time)>;
struct Graph {
  int device;
  std::vector<Work> nodes;
};

struct Stream {
  int device;
  bool blocking;
  std::deque<std::pair<double, Work>> queue;  // with the time at which the host queued it
  double time = 0;
  Graph* capture = nullptr;
  bool relaxed = false, invalidated = false;
};

struct Event {
  int device;
  Stream* stream = nullptr;
  std::shared_ptr<double> time;  // below 0 until the stream gets there
};

// What the tests set, and what they count. gpu.py reads the names from here.
struct Controls {
  s64 present, executing, graphs_broken, logging;
  s64 launches, graph_launches, copies, bytes_copied, waits, allocations, captures;
};

inline Controls controls = {};
inline std::string fault, message, launch_log;
inline thread_local int current = 0;
inline Stream legacy[2] = {{0, true}, {1, true}};
inline std::set<Stream*> streams = {legacy, legacy + 1};
inline double skipped = 0;  // nanoseconds that the host would have waited for the device

inline double now() { return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count() + skipped; }
inline Stream& resolve(Stream* handle) { return u64(handle) <= 2 ? legacy[current] : *handle; }

inline void drain(Stream& stream) {
  while (!stream.queue.empty()) {
    auto [queued, work] = std::move(stream.queue.front());
    stream.queue.pop_front();
    stream.time = std::max(stream.time, queued);
    try {
      if (fault.empty()) work(stream.time);
    } catch (const Fault& found) {
      fault = found.text;
    }
  }
}

// A real fault would spoil the whole process. Here it is reported once, so that the tests can go on.
inline Error report() {
  if (fault.empty()) return SUCCESS;
  message = std::exchange(fault, "");
  return KERNEL_FAULT;
}

inline Error refuse(Stream& capturing, Error error = CAPTURE_UNSUPPORTED) {
  capturing.invalidated = true;
  return error;
}

// The default stream and the blocking ones wait for each other.
inline Error order(Stream& stream) {
  Stream& first = legacy[stream.device];
  if (&stream == &first) {
    for (Stream* other : streams) {
      if (other == &first || other->device != stream.device || !other->blocking) continue;
      if (other->capture) return refuse(*other, CAPTURE_IMPLICIT);
      drain(*other), first.time = std::max(first.time, other->time);
    }
  } else if (stream.blocking && !stream.capture) drain(first), stream.time = std::max(stream.time, first.time);
  return SUCCESS;
}

inline Error enqueue(Stream& stream, Work work) {
  if (Error error = order(stream)) return error;
  if (stream.capture) stream.capture->nodes.push_back(std::move(work));
  else stream.queue.emplace_back(now(), std::move(work));
  return stream.invalidated ? CAPTURE_INVALIDATED : SUCCESS;
}

inline Error wait_for(Stream& stream) {
  if (stream.capture) return refuse(stream);
  if (Error error = order(stream)) return error;
  drain(stream);
  skipped += std::max(0.0, stream.time - now());
  return report();
}

inline Work kernel_work(Launch prepared) {
  return [prepared](double& time) {
    static u32 serial = 0;
    controls.launches++;
    if (!controls.executing) return;
    Launch launch = prepared;
    launch.serial = ++serial, launch.time = time;
    try {
      execute(launch);
    } catch (Fault& found) {
      found.text = "in " + launch.kernel->name + ", " + found.text;
      throw;
    }
    time = launch.time + 2000 + 0.01 * launch.instructions;
    if (!controls.logging) return;
    launch_log += launch.kernel->name;
    for (u64 number : {u64(launch.device), u64(launch.grid[0]), u64(launch.block[0]), launch.bytes}) launch_log += " " + std::to_string(number);
    for (u64 number : launch.loads_by_sectors) launch_log += " " + std::to_string(number);
    launch_log += "\n";
  };
}
