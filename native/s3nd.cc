// The Linux socket and thread calls that Node lacks. Any thread may load the addon.
#include <fcntl.h>
#include <malloc.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <string>

#include "calls.h"

namespace {

template <typename Value>
Napi::Value SetOption(const Call& call, int name, const Value& value) {
  return Checked(call, setsockopt(Integer(call, 0), SOL_SOCKET, name, &value, sizeof value));
}

Napi::Value OpenSocket(const Call& call) { return Checked(call, socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)); }

Napi::Value Duplicate(const Call& call) { return Checked(call, fcntl(Integer(call, 0), F_DUPFD_CLOEXEC, 0)); }

Napi::Value Close(const Call& call) { return Checked(call, close(Integer(call, 0))); }

Napi::Value ResetOnClose(const Call& call) { return SetOption(call, SO_LINGER, linger{1, 0}); }

Napi::Value SetPacingRate(const Call& call) {
  const double rate = NumberAt(call, 1).DoubleValue();
  const uint64_t bytes_per_second = rate >= 0 && rate < 0x1p64 ? static_cast<uint64_t>(rate) : UINT64_MAX;
  return SetOption(call, SO_MAX_PACING_RATE, bytes_per_second);
}

Napi::Value SetSendBuffer(const Call& call) { return SetOption(call, SO_SNDBUF, Integer(call, 1)); }

Napi::Value GetSendBuffer(const Call& call) {
  int bytes = 0;
  socklen_t size = sizeof bytes;
  return Checked(call, getsockopt(Integer(call, 0), SOL_SOCKET, SO_SNDBUF, &bytes, &size) < 0 ? -1 : bytes);
}

Napi::Value SetCongestion(const Call& call) {
  const std::string name = Text(call, 1);
  return Checked(call, setsockopt(Integer(call, 0), IPPROTO_TCP, TCP_CONGESTION, name.data(), name.size()));
}

// Fills the caller's buffer with struct tcp_info, so that old kernel headers do not hide new fields.
// Returns how many bytes of it this kernel has.
Napi::Value ReadTcpInfo(const Call& call) {
  if (!call[1].IsArrayBuffer()) {
    errno = EINVAL;
    return Checked(call, -1);
  }
  Napi::ArrayBuffer buffer = call[1].As<Napi::ArrayBuffer>();
  socklen_t size = buffer.ByteLength();
  const int result = getsockopt(Integer(call, 0), IPPROTO_TCP, TCP_INFO, buffer.Data(), &size);
  return Checked(call, result < 0 ? result : static_cast<int>(size));
}

Napi::Value PinThread(const Call& call) {
  cpu_set_t cpus;
  CPU_ZERO(&cpus);
  CPU_SET(Integer(call, 0), &cpus);
  return Checked(call, sched_setaffinity(0, sizeof cpus, &cpus));
}

Napi::Value NameThread(const Call& call) {
  const std::string name = Text(call, 0);
  return Checked(call, prctl(PR_SET_NAME, name.c_str()));
}

// glibc keeps what is freed in the middle of its heaps until it is told otherwise.
void TrimMemory(const Call&) {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

// Node's own exit waits for its thread pool, in which a write to a full pipe or a call to a hung mount never returns.
void ExitWithoutWaiting(const Call&) { _exit(0); }

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  exports["openSocket"] = Napi::Function::New(env, OpenSocket);
  exports["duplicate"] = Napi::Function::New(env, Duplicate);
  exports["close"] = Napi::Function::New(env, Close);
  exports["resetOnClose"] = Napi::Function::New(env, ResetOnClose);
  exports["setPacingRate"] = Napi::Function::New(env, SetPacingRate);
  exports["setSendBuffer"] = Napi::Function::New(env, SetSendBuffer);
  exports["getSendBuffer"] = Napi::Function::New(env, GetSendBuffer);
  exports["setCongestion"] = Napi::Function::New(env, SetCongestion);
  exports["readTcpInfo"] = Napi::Function::New(env, ReadTcpInfo);
  exports["pinThread"] = Napi::Function::New(env, PinThread);
  exports["nameThread"] = Napi::Function::New(env, NameThread);
  exports["trimMemory"] = Napi::Function::New(env, TrimMemory);
  exports["exitWithoutWaiting"] = Napi::Function::New(env, ExitWithoutWaiting);
  ExportFileCalls(env, exports);
  ExportCrc(env, exports);
  ExportMd5(env, exports);
  return exports;
}

}  // namespace

NODE_API_MODULE(s3nd, Init)
