// File calls that cannot hold a thread up: some refuse to wait, and the others wait on a thread of their own.
// Each gives a negative errno instead of throwing, since "not without waiting" is an everyday answer.
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cstdint>
#include <cstdlib>
#include <memory>
#include <string>
#include <utility>

#include "calls.h"

namespace {

// From linux/openat2.h and linux/stat.h, which older build hosts lack.
constexpr long kOpenat2 = 437;
constexpr uint64_t kResolveCached = 0x20;
constexpr int kDontSync = 0x4000;
constexpr unsigned kBasicStatsAndMount = 0x17ff;
constexpr size_t kStatxSize = 256;
constexpr size_t kStackSize = 256 << 10;
constexpr int kIdleSeconds = 1;

long OrErrno(long result) { return result < 0 ? -errno : result; }

long Statx(int fd, const char* path, int flags, void* into) {
  return OrErrno(syscall(SYS_statx, fd, path, flags | AT_EMPTY_PATH, kBasicStatsAndMount, into));
}

// Fills a buffer with struct statx for a path or a descriptor, from the kernel's caches alone.
Napi::Value StatCached(const Call& call) {
  Napi::Uint8Array into = call[1].As<Napi::Uint8Array>();
  long result = -EINVAL;
  if (into.ByteLength() >= kStatxSize && call[0].IsNumber()) {
    result = Statx(Integer(call, 0), "", kDontSync, into.Data());
  } else if (into.ByteLength() >= kStatxSize) {
    const uint64_t how[] = {O_PATH | O_CLOEXEC, 0, kResolveCached};
    const long fd = OrErrno(syscall(kOpenat2, AT_FDCWD, Text(call, 0).c_str(), how, sizeof how));
    result = fd < 0 ? fd : Statx(fd, "", kDontSync, into.Data());
    if (fd >= 0) close(fd);
  }
  return Napi::Number::New(call.Env(), result);
}

// Reads only what is in the page cache.
Napi::Value ReadCached(const Call& call) {
  Napi::Uint8Array into = call[1].As<Napi::Uint8Array>();
  const iovec vector{into.Data(), into.ByteLength()};
  const off_t position = NumberAt(call, 2).Int64Value();
  return Napi::Number::New(call.Env(), OrErrno(preadv2(Integer(call, 0), &vector, 1, position, RWF_NOWAIT)));
}

// A read lease is refused with EAGAIN while anyone has the file open for writing.
Napi::Value TryReadLease(const Call& call) {
  const int fd = Integer(call, 0);
  // A writer that comes meanwhile is announced by a signal. SIGIO would end the process, and SIGURG is ignored.
  const long result = OrErrno(fcntl(fd, F_SETSIG, SIGURG) < 0 ? -1 : fcntl(fd, F_SETLEASE, F_RDLCK));
  if (result == 0) fcntl(fd, F_SETLEASE, F_UNLCK);
  return Napi::Number::New(call.Env(), result);
}

Napi::Value TryLock(const Call& call) {
  return Napi::Number::New(call.Env(), OrErrno(flock(Integer(call, 0), LOCK_EX | LOCK_NB)));
}

Napi::Value OpenInotify(const Call& call) {
  return Napi::Number::New(call.Env(), OrErrno(inotify_init1(IN_NONBLOCK | IN_CLOEXEC)));
}

Napi::Value AddWatch(const Call& call) {
  const std::string path = Text(call, 1);
  return Napi::Number::New(call.Env(), OrErrno(inotify_add_watch(Integer(call, 0), path.c_str(), Integer(call, 2))));
}

Napi::Value RemoveWatch(const Call& call) {
  return Napi::Number::New(call.Env(), OrErrno(inotify_rm_watch(Integer(call, 0), Integer(call, 1))));
}

// A hash for noticing changes, at a tenth of the cost of Node's cheapest. Every upload's bytes pass through it.
Napi::Value Fingerprint(const Call& call) {
  const Napi::Uint8Array bytes = call[0].As<Napi::Uint8Array>();
  const uint8_t* data = bytes.Data();
  const size_t size = bytes.ByteLength();
  const auto mix = [](uint64_t state, uint64_t word) {
    const uint64_t product = (state ^ word) * 0x9e3779b97f4a7c15;
    return product << 29 | product >> 35;
  };
  uint64_t lanes[8] = {};
  size_t at = 0;
  for (; at + sizeof lanes <= size; at += sizeof lanes) {
#pragma GCC unroll 8
    for (size_t lane = 0; lane < 8; lane++) {
      uint64_t word;
      std::memcpy(&word, data + at + 8 * lane, 8);
      lanes[lane] = mix(lanes[lane], word);
    }
  }
  uint64_t state = NumberAt(call, 1).Int64Value();
  for (const uint64_t lane : lanes) state = mix(state, lane);
  for (; at < size; at++) state = mix(state, data[at]);
  return Napi::Number::New(call.Env(), mix(state, size) >> 11);
}

// Memory that a read may fill after JavaScript has let go of it, as when a worker is stopped while a mount hangs.
using Memory = std::shared_ptr<char[]>;
constexpr napi_type_tag kMemoryTag = {0x73336e6472656164, 0x6275666665723031};

Napi::Value AllocateForReads(const Call& call) {
  const size_t size = NumberAt(call, 0).Uint32Value();
  Memory* memory = new Memory(new char[size]);
  const auto free = [](napi_env, void*, void* hint) { delete static_cast<Memory*>(hint); };
  napi_value buffer;
  if (napi_create_external_arraybuffer(call.Env(), memory->get(), size, free, memory, &buffer) != napi_ok) return {};
  napi_wrap(call.Env(), buffer, memory, nullptr, nullptr, nullptr);
  napi_type_tag_object(call.Env(), buffer, &kMemoryTag);
  return Napi::Value(call.Env(), buffer);
}

// A call on a thread of its own. It has two owners, because either may outlive the other.
struct Errand {
  std::string name, path;
  Memory memory;
  char* into = nullptr;
  size_t length = 0;
  // Whether `memory` is the caller's, so that nothing need be copied.
  bool isShared = false;
  int fd = -1;
  int64_t number = 0;
  long result = 0;
  napi_threadsafe_function done = nullptr;
  pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
  int owners = 2;

  // Call it with the lock held.
  void Disown() {
    const bool isLast = --owners == 0;
    pthread_mutex_unlock(&lock);
    if (isLast) delete this;
  }

  void ReadInto(napi_env env, napi_value view) {
    napi_value buffer;
    void *data, *wrapped;
    if (napi_get_typedarray_info(env, view, nullptr, &length, &data, &buffer, nullptr) != napi_ok) length = 0;
    else napi_check_object_type_tag(env, buffer, &kMemoryTag, &isShared);
    isShared = isShared && napi_unwrap(env, buffer, &wrapped) == napi_ok;
    memory = isShared ? *static_cast<Memory*>(wrapped) : Memory(new char[length]);
    into = isShared ? static_cast<char*>(data) : memory.get();
  }

  long Run() {
    if (name == "open") return OrErrno(open(path.c_str(), number | O_CLOEXEC));
    if (name == "stat" && length >= kStatxSize) return Statx(fd < 0 ? AT_FDCWD : fd, path.c_str(), number, into);
    if (name == "read") return OrErrno(pread(fd, into, length, number));
    pollfd readable{fd, POLLIN, 0};
    if (name == "poll") return OrErrno(poll(&readable, 1, number));
    return name == "close" ? OrErrno(close(fd)) : -EINVAL;
  }
};

// The threads that have run an errand, and wait a while for another. No errand ever waits for one.
struct Runner {
  Errand* next = nullptr;
  Runner* below = nullptr;
  pthread_cond_t woken = PTHREAD_COND_INITIALIZER;
};
pthread_mutex_t idleLock = PTHREAD_MUTEX_INITIALIZER;
Runner* idleRunners = nullptr;

Errand* AwaitErrand() {
  Runner self;
  timespec until;
  clock_gettime(CLOCK_REALTIME, &until);
  until.tv_sec += kIdleSeconds;
  pthread_mutex_lock(&idleLock);
  self.below = std::exchange(idleRunners, &self);
  while (!self.next && pthread_cond_timedwait(&self.woken, &idleLock, &until) == 0) continue;
  for (Runner** link = &idleRunners; !self.next && *link; link = &(*link)->below) {
    if (*link != &self) continue;
    *link = self.below;
    break;
  }
  pthread_mutex_unlock(&idleLock);
  return self.next;
}

bool HandToIdleRunner(Errand* errand) {
  pthread_mutex_lock(&idleLock);
  Runner* runner = idleRunners;
  if (runner) {
    idleRunners = runner->below;
    runner->next = errand;
    pthread_cond_signal(&runner->woken);
  }
  pthread_mutex_unlock(&idleLock);
  return runner != nullptr;
}

void* RunErrands(void* first) {
  for (Errand* errand = static_cast<Errand*>(first); errand; errand = AwaitErrand()) {
    errand->result = errand->Run();
    pthread_mutex_lock(&errand->lock);
    if (errand->owners == 2 && napi_call_threadsafe_function(errand->done, nullptr, napi_tsfn_nonblocking) == napi_ok) {
      napi_release_threadsafe_function(errand->done, napi_tsfn_release);
    }
    errand->Disown();
  }
  return nullptr;
}

void Report(napi_env env, napi_value callback, void* context, void*) {
  if (!env) return;
  const Errand* errand = static_cast<Errand*>(context);
  const Napi::Value result = Napi::Number::New(env, errand->result);
  if (errand->isShared || errand->length == 0) Napi::Function(env, callback).Call({result});
  else Napi::Function(env, callback).Call({result, Napi::Buffer<char>::Copy(env, errand->into, errand->length)});
}

void Forget(napi_env, void* data, void*) {
  Errand* errand = static_cast<Errand*>(data);
  pthread_mutex_lock(&errand->lock);
  errand->Disown();
}

int StartRunner(Errand* errand) {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, kStackSize);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  pthread_t thread;
  const int error = pthread_create(&thread, &attributes, RunErrands, errand);
  pthread_attr_destroy(&attributes);
  return error;
}

// (name, fd, path, flags or position or timeout, bytes to fill, callback). Returns 0 if the callback will be called.
Napi::Value RunAside(const Call& call) {
  Errand* errand = new Errand;
  errand->name = Text(call, 0);
  errand->fd = Integer(call, 1);
  errand->path = Text(call, 2);
  errand->number = NumberAt(call, 3).Int64Value();
  if (call[4].IsTypedArray()) errand->ReadInto(call.Env(), call[4]);
  if (napi_create_threadsafe_function(call.Env(), call[5], nullptr, call[0], 0, 1, errand, Forget, errand, Report,
                                      &errand->done) != napi_ok) {
    delete errand;
    return Napi::Number::New(call.Env(), -EINVAL);
  }
  const int error = HandToIdleRunner(errand) ? 0 : StartRunner(errand);
  if (error) {
    errand->owners--;
    napi_release_threadsafe_function(errand->done, napi_tsfn_release);
  }
  return Napi::Number::New(call.Env(), -error);
}

}  // namespace

void ExportFileCalls(Napi::Env env, Napi::Object exports) {
  exports["statCached"] = Napi::Function::New(env, StatCached);
  exports["readCached"] = Napi::Function::New(env, ReadCached);
  exports["fingerprint"] = Napi::Function::New(env, Fingerprint);
  exports["tryReadLease"] = Napi::Function::New(env, TryReadLease);
  exports["tryLock"] = Napi::Function::New(env, TryLock);
  exports["openInotify"] = Napi::Function::New(env, OpenInotify);
  exports["addWatch"] = Napi::Function::New(env, AddWatch);
  exports["removeWatch"] = Napi::Function::New(env, RemoveWatch);
  exports["allocateForReads"] = Napi::Function::New(env, AllocateForReads);
  exports["runAside"] = Napi::Function::New(env, RunAside);
}
