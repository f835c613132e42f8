// The CUDA runtime and driver functions that CuPy calls. gpu.py puts them in the real ones' place.
#include "streams.h"

#define API extern "C" Error
#define OK(statement) { statement; return SUCCESS; }
constexpr u64 DEVICE_BYTES = 1ull << 32;
constexpr int COMPUTE_CAPABILITY[] = {8, 0};

// For gpu.py

using Loader = const Kernel* (*)(const char* ptx, const char* name, int device);
static Loader loader;
static std::set<std::pair<u64, u64>> pinned;

extern "C" void set_up(Loader given) { loader = given, define_arithmetic(), define_memory(); }
extern "C" Controls* the_controls() { return &controls; }
extern "C" void seed(u64 number) { chance.seed(number); }
extern "C" void say(const char* text) { message = text; }
extern "C" u64 operation_named(const char* name) { return operations.count(name) ? u64(operations[name]) : 0; }
extern "C" u64 allocate_variable(u64 size, int device) { return memory.allocate(size, device); }
extern "C" const char* take_log() { return (message = std::exchange(launch_log, "")).c_str(); }
extern "C" const char* finish_all() {
  for (Stream* stream : streams) drain(*stream);
  return report() ? message.c_str() : "";
}
extern "C" const Kernel* make_kernel(const char* name, const Instruction* code, const u64* constants, const s64* parameters, const s64* n) {
  auto kernel = new Kernel{name, {code, code + n[0]}, std::vector<Lanes>(n[1]), {parameters, parameters + n[2]}, n[3], n[4], n[5], n[6]};
  for (s64 k = 0; k < n[1]; k++) std::fill_n(kernel->constants[k].at, WARP, constants[k]);
  return kernel;
}
API unsupported() { return NOT_SUPPORTED; }

// Devices and errors

extern "C" const char* cudaGetErrorName(int error) {
  static std::string name;
  return (name = error == NO_MEMORY ? "cudaErrorMemoryAllocation" : "error " + std::to_string(error)).c_str();
}
extern "C" const char* cudaGetErrorString(int error) {
  return error == KERNEL_FAULT || error == BAD_PTX ? message.c_str() : error == NO_DEVICE ? "no CUDA-capable device is detected" : "refused by the simulated driver";
}
API cuGetErrorName(int error, const char** out) OK(*out = cudaGetErrorName(error))
API cuGetErrorString(int error, const char** out) OK(*out = cudaGetErrorString(error))
API cudaGetLastError() OK()
API cudaDriverGetVersion(int* out) OK(*out = 12090)
API cudaRuntimeGetVersion(int* out) OK(*out = 12090)
API getLocalRuntimeVersion(int* out) OK(*out = 12090)
API cudaGetDeviceCount(int* out) { return *out = 2 * controls.present, controls.present ? SUCCESS : NO_DEVICE; }
API cudaGetDevice(int* out) OK(*out = current)
API cudaSetDevice(int device) { return device < 0 || device > 1 ? BAD_DEVICE : (current = device, SUCCESS); }
API cuCtxGetCurrent(u64* out) OK(*out = 1 + current)
API cuCtxGetDevice(int* out) OK(*out = current)
API cuStreamGetCtx(Stream* handle, u64* out) OK(*out = 1 + resolve(handle).device)
API cudaDeviceCanAccessPeer(int* out, int, int) OK(*out = 0)
API cudaGetDeviceProperties(char* out, int) {
  constexpr int FILLED = 720, WARP_SIZE = 308;  // bytes of cudaDeviceProp, and where that field is
  return memset(out, 0, FILLED), strcpy(out, "simulated GPU"), *(int*)(out + WARP_SIZE) = WARP, SUCCESS;
}
API cudaDeviceGetAttribute(int* out, int attribute, int) {
  static const std::map<int, int> known = {
      {1, 1024}, {2, 1024}, {3, 1024}, {4, 64}, {5, 2147483647}, {6, 65535}, {7, 65535}, {8, 49152}, {10, WARP},
      {16, 108}, {39, 2048}, {75, COMPUTE_CAPABILITY[0]}, {76, COMPUTE_CAPABILITY[1]}};
  return *out = known.count(attribute) ? known.at(attribute) : 0, SUCCESS;
}

// Memory

static Error outside_capture() {
  for (Stream* stream : streams)
    if (stream->capture && !stream->relaxed) return refuse(*stream);
  return SUCCESS;
}
static void drain_device(int device) {
  for (Stream* stream : streams)
    if (stream->device == device) drain(*stream);
}
API cudaMemGetInfo(u64* free, u64* total) OK(*total = DEVICE_BYTES; *free = DEVICE_BYTES - memory.used[current])
API cudaMalloc(u64* out, u64 size) {
  if (Error error = outside_capture()) return error;
  if (memory.used[current] + size > DEVICE_BYTES) return NO_MEMORY;
  return controls.allocations++, *out = memory.allocate(size, current), SUCCESS;
}
API cudaFree(u64 start) {
  if (Allocation* found = memory.find(start, 0)) drain_device(found->device);
  return !start || memory.release(start) ? SUCCESS : INVALID_VALUE;
}
API cudaHostAlloc(u64* out, u64 size, u32) OK(pinned.insert({*out = u64(malloc(size)), size}))
API cudaFreeHost(u64 start) OK(drain_device(0); drain_device(1); pinned.erase(pinned.lower_bound({start, 0})); free((void*)start))
API cudaPointerGetAttributes(s32* out, u64 address) {
  Allocation* found = memory.find(address, 0);
  out[0] = found ? 2 : 0, out[1] = found ? found->device : -1;
  return ((u64*)out)[1] = found ? address : 0, ((u64*)out)[2] = 0, SUCCESS;
}

static bool is_pageable(u64 address) {
  auto after = pinned.upper_bound({address, ~0ull});
  return !memory.is_device(address) && (after == pinned.begin() || (--after, address >= after->first + after->second));
}
static void* checked(u64 address, u64 size) {
  if (memory.is_device(address) && !memory.find(address, size)) fail("a copy of %lu bytes at %lx is outside every live allocation", size, address);
  return (void*)address;
}
// From pageable memory a copy is staged at once, and into it the host waits.
API cudaMemcpyAsync(u64 to, u64 from, u64 size, int, Stream* handle) {
  Stream& stream = resolve(handle);
  controls.copies++, controls.bytes_copied += size;
  auto staged = std::make_shared<std::vector<u8>>();
  if (is_pageable(from)) staged->assign((u8*)from, (u8*)from + size), from = u64(staged->data());
  Error error = enqueue(stream, [=](double& time) { (void)staged, memmove(checked(to, size), checked(from, size), size), time += 2000; });
  return error || !is_pageable(to) ? error : wait_for(stream);
}
API cudaMemcpy(u64 to, u64 from, u64 size, int kind) {
  Error error = cudaMemcpyAsync(to, from, size, kind, nullptr);
  return controls.waits++, error ? error : wait_for(legacy[current]);
}
API cudaMemcpyPeerAsync(u64 to, int, u64 from, int, u64 size, Stream* handle) { return cudaMemcpyAsync(to, from, size, 0, handle); }
API cudaMemcpyPeer(u64 to, int, u64 from, int, u64 size) { return cudaMemcpy(to, from, size, 0); }
API cudaMemsetAsync(u64 to, int value, u64 size, Stream* handle) {
  return controls.copies++, enqueue(resolve(handle), [=](double&) { memset(checked(to, size), value, size); });
}
API cudaMemset(u64 to, int value, u64 size) { return cudaMemsetAsync(to, value, size, nullptr); }

// Streams and events

API cudaStreamCreateWithFlags(Stream** out, u32 flags) OK(streams.insert(*out = new Stream{current, !(flags & 1)}))
API cudaStreamCreate(Stream** out) { return cudaStreamCreateWithFlags(out, 0); }
API cudaStreamCreateWithPriority(Stream** out, u32 flags, int) { return cudaStreamCreateWithFlags(out, flags); }
API cudaStreamDestroy(Stream* stream) OK(drain(*stream); streams.erase(stream))
API cudaStreamGetFlags(Stream* handle, u32* out) OK(*out = !resolve(handle).blocking)
API cudaStreamSynchronize(Stream* handle) { return controls.waits++, wait_for(resolve(handle)); }
API cudaStreamQuery(Stream* handle) { return wait_for(resolve(handle)); }
API cudaDeviceSynchronize() {
  for (Stream* stream : streams)
    if (stream->capture && stream->device == current) return refuse(*stream);
  return controls.waits++, drain_device(current), report();
}
API cudaEventCreateWithFlags(Event** out, u32) OK(*out = new Event{current})
API cudaEventCreate(Event** out) { return cudaEventCreateWithFlags(out, 0); }
API cudaEventDestroy(Event* event) OK(delete event)
API cudaEventRecord(Event* event, Stream* handle) {
  if ((event->stream = &resolve(handle))->device != event->device) return BAD_HANDLE;
  auto time = event->time = std::make_shared<double>(-1);
  return enqueue(*event->stream, [time](double& reached) { *time = reached; });
}
API cudaEventQuery(Event* event) {
  if (!event->stream) return SUCCESS;
  if (event->stream->capture) return refuse(*event->stream);
  double asked = now();
  if (*event->time < 0) drain(*event->stream);
  return *event->time > asked ? NOT_READY : SUCCESS;
}
API cudaEventSynchronize(Event* event) { return controls.waits++, event->stream ? wait_for(*event->stream) : SUCCESS; }
API cudaEventElapsedTime(float* out, Event* start, Event* end) {
  if (!start->time || !end->time) return BAD_HANDLE;
  return *out = (*end->time - *start->time) / 1e6, *start->time < 0 || *end->time < 0 ? NOT_READY : SUCCESS;
}
API cudaStreamWaitEvent(Stream*, Event* event, u32) OK(if (event->stream) drain(*event->stream))

// Graphs

API cudaStreamBeginCapture(Stream* handle, int mode) {
  if (u64(handle) <= 1 || controls.graphs_broken == 1) return CAPTURE_UNSUPPORTED;
  if (handle->capture) return ILLEGAL_STATE;
  return controls.captures++, handle->capture = new Graph{handle->device}, handle->relaxed = mode == 2, SUCCESS;
}
API cudaStreamIsCapturing(Stream* handle, int* out) OK(*out = resolve(handle).capture ? 1 + resolve(handle).invalidated : 0)
API cudaStreamEndCapture(Stream* handle, Graph** out) {
  Stream& stream = resolve(handle);
  if (!(*out = std::exchange(stream.capture, nullptr))) return ILLEGAL_STATE;
  if (controls.graphs_broken == 2) (*out)->nodes.erase((*out)->nodes.begin());
  return std::exchange(stream.invalidated, false) ? CAPTURE_INVALIDATED : SUCCESS;
}
API cudaGraphInstantiate(Graph** out, Graph* graph, u64) OK(*out = new Graph(*graph))
API cudaGraphDestroy(Graph* graph) OK(delete graph)
API cudaGraphExecDestroy(Graph* graph) OK(drain_device(graph->device); delete graph)
API cudaGraphLaunch(Graph* graph, Stream* handle) {
  if (resolve(handle).device != graph->device) return BAD_HANDLE;
  if (resolve(handle).capture) return refuse(resolve(handle));
  controls.graph_launches++;
  return enqueue(resolve(handle), [graph](double& time) { for (Work& node : graph->nodes) node(time); });
}

// Kernels

struct Module {
  std::string ptx;
  int device;
};
struct Function {
  const Kernel* kernel;
  int device;
};
API cuModuleLoadData(Module** out, const char* image) OK(*out = (new Module{image, current}))
API cuModuleUnload(Module* module) OK(delete module)
API cuModuleGetFunction(Function** out, Module* module, const char* name) {
  const Kernel* kernel = loader(module->ptx.c_str(), name, module->device);
  return kernel ? (*out = new Function{kernel, module->device}, SUCCESS) : BAD_PTX;
}
API cuFuncGetAttribute(int* out, int attribute, Function* function) OK(*out = attribute == 0 ? function->kernel->most_threads : 0)
API cuLaunchKernel(Function* function, u32 gx, u32 gy, u32 gz, u32 bx, u32 by, u32 bz, u32 shared, Stream* handle, u8** arguments, void*) {
  const Kernel& kernel = *function->kernel;
  if (function->device != current || resolve(handle).device != current) return BAD_HANDLE;
  if (!gx || !gy || !gz || !(bx * by * bz) || bx * by * bz > kernel.most_threads || gx >> 31 || gy >> 16 || gz >> 16) return INVALID_VALUE;
  if (kernel.shared_bytes + shared > 49152) return INVALID_VALUE;
  Launch launch{&kernel, {gx, gy, gz}, {bx, by, bz}, shared, {}, current};
  if (auto& sizes = kernel.parameters; !sizes.empty()) launch.parameters.resize(sizes.end()[-2] + sizes.back());
  for (u64 k = 0; k < kernel.parameters.size(); k += 2) memcpy(&launch.parameters[kernel.parameters[k]], arguments[k / 2], kernel.parameters[k + 1]);
  return launch.parameters.size() > 4096 ? INVALID_VALUE : enqueue(resolve(handle), kernel_work(std::move(launch)));
}
