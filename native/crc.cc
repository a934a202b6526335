// CRCs by the processor's carry-less multiplication. All three that stores use are reflected, and one of 32 bits works
// unchanged in a register of 64, so one kernel serves them.
#include <cstdint>
#include <cstring>

#include "calls.h"

#if defined(__x86_64__)
#include <immintrin.h>
#define WITH_MULTIPLY __attribute__((target("pclmul")))
#elif defined(__aarch64__) && defined(__AARCH64EL__)
#include <arm_neon.h>
#include <asm/hwcap.h>
#include <sys/auxv.h>
#define WITH_MULTIPLY __attribute__((target("+crypto")))
#endif

#ifdef WITH_MULTIPLY
namespace {

using Lane = uint64_t __attribute__((vector_size(16)));
constexpr size_t kLanes = 8, kBlock = kLanes * sizeof(Lane);

struct Crc {
  uint64_t table[256] = {};
  // What moves a lane's two halves one block further on.
  uint64_t factors[2] = {};

  constexpr explicit Crc(uint64_t polynomial) {
    const auto timesX = [=](uint64_t value, size_t times) {
      for (; times > 0; times--) value = value >> 1 ^ (value & 1 ? polynomial : 0);
      return value;
    };
    for (size_t byte = 0; byte < 256; byte++) table[byte] = timesX(byte, 8);
    // A product of reflected numbers has one factor of x too many.
    factors[0] = timesX(1ULL << 63, 8 * kBlock + 63);
    factors[1] = timesX(1ULL << 63, 8 * kBlock - 1);
  }

  uint64_t ByTable(uint64_t state, const uint8_t* data, size_t size) const {
    for (size_t at = 0; at < size; at++) state = state >> 8 ^ table[(state ^ data[at]) & 0xff];
    return state;
  }
};

// CRC-32, CRC-32C and CRC-64/NVME.
constexpr Crc kKinds[] = {Crc(0xedb88320), Crc(0x82f63b78), Crc(0x9a6c9329ac4bc9b5)};

#if defined(__x86_64__)
bool CanMultiply() { return __builtin_cpu_supports("pclmul"); }
WITH_MULTIPLY inline Lane Fold(Lane lane, Lane factors) {
  return Lane(_mm_clmulepi64_si128(__m128i(lane), __m128i(factors), 0x00)) ^
         Lane(_mm_clmulepi64_si128(__m128i(lane), __m128i(factors), 0x11));
}
#else
bool CanMultiply() { return getauxval(AT_HWCAP) & HWCAP_PMULL; }
WITH_MULTIPLY inline Lane Fold(Lane lane, Lane factors) {
  return Lane(vreinterpretq_u64_p128(vmull_p64(lane[0], factors[0]))) ^
         Lane(vreinterpretq_u64_p128(vmull_p64(lane[1], factors[1])));
}
#endif

// Folds all whole blocks into one that has the same CRC, and leaves that and the rest to the table.
WITH_MULTIPLY uint64_t Update(const Crc& crc, uint64_t state, const uint8_t* data, size_t size) {
  if (size < kBlock) return crc.ByTable(state, data, size);
  const Lane factors = {crc.factors[0], crc.factors[1]};
  Lane lanes[kLanes];
  std::memcpy(lanes, data, kBlock);
  lanes[0] ^= Lane{state, 0};
  size_t at = kBlock;
  for (; at + kBlock <= size; at += kBlock) {
#pragma GCC unroll 8
    for (size_t lane = 0; lane < kLanes; lane++) {
      Lane next;
      std::memcpy(&next, data + at + lane * sizeof next, sizeof next);
      lanes[lane] = Fold(lanes[lane], factors) ^ next;
    }
  }
  uint8_t folded[kBlock];
  std::memcpy(folded, lanes, kBlock);
  return crc.ByTable(crc.ByTable(0, folded, kBlock), data + at, size - at);
}

// (kind, bytes, state). The state is eight bytes, and is changed in place.
void UpdateCrc(const Call& call) {
  const uint32_t kind = Integer(call, 0);
  const Napi::Uint8Array bytes = call[1].As<Napi::Uint8Array>();
  Napi::Uint8Array held = call[2].As<Napi::Uint8Array>();
  uint64_t state;
  if (kind >= sizeof kKinds / sizeof *kKinds || held.ByteLength() != sizeof state) return;
  std::memcpy(&state, held.Data(), sizeof state);
  state = Update(kKinds[kind], state, bytes.Data(), bytes.ByteLength());
  std::memcpy(held.Data(), &state, sizeof state);
}

}  // namespace

void ExportCrc(Napi::Env env, Napi::Object exports) {
  if (CanMultiply()) exports["updateCrc"] = Napi::Function::New(env, UpdateCrc);
}
#else
void ExportCrc(Napi::Env, Napi::Object) {}
#endif
