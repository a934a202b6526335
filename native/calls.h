// What the addon's files share.
#pragma once
#include <napi.h>

#include <cerrno>
#include <cstring>
#include <string>

using Call = Napi::CallbackInfo;

// Arguments are cast, not coerced: coercion fails in a thread that is being stopped, and using its result aborts.
inline Napi::Number NumberAt(const Call& call, size_t index) { return call[index].As<Napi::Number>(); }
inline std::string Text(const Call& call, size_t index) { return call[index].As<Napi::String>(); }
inline int Integer(const Call& call, size_t index) { return NumberAt(call, index).Int32Value(); }

// Returns a system call's result, or throws its errno.
inline Napi::Value Checked(const Call& call, int result) {
  if (result >= 0) return Napi::Number::New(call.Env(), result);
  const int code = errno;
  Napi::Error error = Napi::Error::New(call.Env(), std::strerror(code));
  error.Set("errno", Napi::Number::New(call.Env(), code));
  error.ThrowAsJavaScriptException();
  return call.Env().Undefined();
}

void ExportFileCalls(Napi::Env env, Napi::Object exports);
void ExportCrc(Napi::Env env, Napi::Object exports);
void ExportMd5(Napi::Env env, Napi::Object exports);
