// MD5 (RFC 1321) of several messages at once. Each step of one message waits for the step before, so a processor that
// hashes eight side by side takes little longer than for one.
#include <algorithm>
#include <cstdint>
#include <cstring>

#include "calls.h"

#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#ifndef __clang__
// GCC would reorder each step's sum, so that more of it has to wait for the step before.
#pragma GCC optimize("no-tree-reassoc")
#endif

namespace {

constexpr size_t kLanes = 8, kBlock = 64;
using Lanes = uint32_t __attribute__((vector_size(4 * kLanes)));

struct State {
  uint32_t words[4];
  uint64_t length;
  // The bytes after the last whole block.
  uint8_t rest[kBlock];
};

struct Message {
  State state;
  uint8_t* home;
  const uint8_t* bytes;
  size_t left;
};

// The first 32 bits of |sin(step + 1)|.
constexpr uint32_t kSines[64] = {
    0xd76aa478, 0xe8c7b756, 0x242070db, 0xc1bdceee, 0xf57c0faf, 0x4787c62a, 0xa8304613, 0xfd469501,
    0x698098d8, 0x8b44f7af, 0xffff5bb1, 0x895cd7be, 0x6b901122, 0xfd987193, 0xa679438e, 0x49b40821,
    0xf61e2562, 0xc040b340, 0x265e5a51, 0xe9b6c7aa, 0xd62f105d, 0x02441453, 0xd8a1e681, 0xe7d3fbc8,
    0x21e1cde6, 0xc33707d6, 0xf4d50d87, 0x455a14ed, 0xa9e3e905, 0xfcefa3f8, 0x676f02d9, 0x8d2a4c8a,
    0xfffa3942, 0x8771f681, 0x6d9d6122, 0xfde5380c, 0xa4beea44, 0x4bdecfa9, 0xf6bb4b60, 0xbebfbc70,
    0x289b7ec6, 0xeaa127fa, 0xd4ef3085, 0x04881d05, 0xd9d4d039, 0xe6db99e5, 0x1fa27cf8, 0xc4ac5665,
    0xf4292244, 0x432aff97, 0xab9423a7, 0xfc93a039, 0x655b59c3, 0x8f0ccc92, 0xffeff47d, 0x85845dd1,
    0x6fa87e4f, 0xfe2ce6e0, 0xa3014314, 0x4e0811a1, 0xf7537e82, 0xbd3af235, 0x2ad7d2bb, 0xeb86d391,
};
constexpr int kTurns[4][4] = {{7, 12, 17, 22}, {5, 9, 14, 20}, {4, 11, 16, 23}, {6, 10, 15, 21}};
// In each round, the word of its first step and the distance to the next.
constexpr int kFirstWord[4] = {0, 1, 5, 0}, kStride[4] = {1, 5, 3, 7};

using Four = uint32_t __attribute__((vector_size(16)));
#ifdef __clang__
#define PICK(first, second, ...) __builtin_shufflevector(first, second, __VA_ARGS__)
#else
#define PICK(first, second, ...) __builtin_shuffle(first, second, Four{__VA_ARGS__})
#endif
// Code that is inlined is compiled for its caller's processor.
#define INLINED inline __attribute__((always_inline))

INLINED void Gather(uint32_t (&block)[16][1], const uint8_t* const* bytes, size_t offset) {
  std::memcpy(block, bytes[0] + offset, kBlock);
}

// Turns the messages' blocks from rows into columns, four words of four messages at a time.
INLINED void Gather(uint32_t (&block)[16][kLanes], const uint8_t* const* bytes, size_t offset) {
#pragma GCC unroll 8
  for (size_t square = 0; square < kLanes; square++) {
    const size_t lane = square / 4 * 4, word = square % 4 * 4;
    Four rows[4];
    for (size_t row = 0; row < 4; row++) std::memcpy(&rows[row], bytes[lane + row] + offset + 4 * word, sizeof(Four));
    const Four low[] = {PICK(rows[0], rows[1], 0, 4, 1, 5), PICK(rows[2], rows[3], 0, 4, 1, 5)};
    const Four high[] = {PICK(rows[0], rows[1], 2, 6, 3, 7), PICK(rows[2], rows[3], 2, 6, 3, 7)};
    const Four columns[] = {PICK(low[0], low[1], 0, 1, 4, 5), PICK(low[0], low[1], 2, 3, 6, 7),
                            PICK(high[0], high[1], 0, 1, 4, 5), PICK(high[0], high[1], 2, 3, 6, 7)};
    for (size_t at = 0; at < 4; at++) std::memcpy(&block[word + at][lane], &columns[at], sizeof(Four));
  }
}

// A `Word` holds one number for each of the messages.
template <class Word>
INLINED void Compress(Message* const* messages, size_t blocks) {
  constexpr size_t kCount = sizeof(Word) / 4;
  uint32_t held[4][kCount], block[16][kCount];
  const uint8_t* bytes[kCount];
  for (size_t lane = 0; lane < kCount; lane++) {
    bytes[lane] = messages[lane]->bytes;
    for (size_t at = 0; at < 4; at++) held[at][lane] = messages[lane]->state.words[at];
  }
  Word sums[4];
  std::memcpy(sums, held, sizeof sums);
  for (size_t offset = 0; offset < blocks * kBlock; offset += kBlock) {
    Gather(block, bytes, offset);
    Word a = sums[0], b = sums[1], c = sums[2], d = sums[3];
#pragma GCC unroll 64
    for (int step = 0; step < 64; step++) {
      const int round = step / 16, turn = kTurns[round][step % 4];
      Word sum;
      std::memcpy(&sum, block[(kFirstWord[round] + kStride[round] * step) % 16], sizeof sum);
      sum += a + kSines[step];
      if (round == 0) sum += d ^ (b & (c ^ d));
      else if (round == 1) sum = sum + (c & ~d) + (b & d);
      else if (round == 2) sum += b ^ (c ^ d);
      else sum += c ^ (b | ~d);
      a = d, d = c, c = b;
      b += sum << turn | sum >> (32 - turn);
    }
    sums[0] += a, sums[1] += b, sums[2] += c, sums[3] += d;
  }
  std::memcpy(held, sums, sizeof sums);
  for (size_t lane = 0; lane < kCount; lane++)
    for (size_t at = 0; at < 4; at++) messages[lane]->state.words[at] = held[at][lane];
}

void CompressOne(Message* message, size_t blocks) { Compress<uint32_t>(&message, blocks); }

#if defined(__x86_64__)
__attribute__((target("avx2"))) void ByAvx2(Message* const* all, size_t blocks) { Compress<Lanes>(all, blocks); }
__attribute__((target("avx512vl"))) void ByAvx512(Message* const* all, size_t blocks) { Compress<Lanes>(all, blocks); }
#endif

void CompressAll(Message* const* all, size_t blocks) {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx512vl")) return ByAvx512(all, blocks);
  if (__builtin_cpu_supports("avx2")) return ByAvx2(all, blocks);
#endif
  Compress<Lanes>(all, blocks);
}

void Advance(Message& message, size_t bytes) {
  message.state.length += bytes;
  message.bytes += bytes;
  message.left -= bytes;
}

// Moves bytes into the unfinished block, and hashes that if it is then whole.
void FillRest(Message& message) {
  const size_t used = message.state.length % kBlock, taken = std::min(kBlock - used, message.left);
  if (taken == 0) return;
  const uint8_t* bytes = message.bytes;
  std::memcpy(message.state.rest + used, bytes, taken);
  message.bytes = message.state.rest;
  if (used + taken == kBlock) CompressOne(&message, 1);
  message.bytes = bytes;
  Advance(message, taken);
}

void HashWholeBlocks(Message* messages, size_t count) {
  for (;;) {
    Message* busy[kLanes];
    size_t lanes = 0, blocks = SIZE_MAX;
    for (Message* message = messages; message < messages + count; message++) {
      if (message->left < kBlock) continue;
      busy[lanes++] = message;
      blocks = std::min(blocks, message->left / kBlock);
    }
    if (lanes == 0) return;
    // A spare lane repeats the first, and so writes back the same words.
    std::fill(busy + lanes, busy + kLanes, busy[0]);
    if (lanes == 1) CompressOne(busy[0], blocks);
    else CompressAll(busy, blocks);
    for (size_t lane = 0; lane < lanes; lane++) Advance(*busy[lane], blocks * kBlock);
  }
}

// (state, bytes, state, bytes, ...), for up to eight different states. They are changed in place.
void UpdateMd5s(const Call& call) {
  Message messages[kLanes];
  const size_t count = std::min(call.Length() / 2, kLanes);
  for (size_t index = 0; index < count; index++) {
    Napi::Uint8Array held = call[2 * index].As<Napi::Uint8Array>();
    const Napi::Uint8Array bytes = call[2 * index + 1].As<Napi::Uint8Array>();
    if (held.ByteLength() != sizeof(State)) return;
    Message& message = messages[index] = {{}, held.Data(), bytes.Data(), bytes.ByteLength()};
    std::memcpy(&message.state, message.home, sizeof(State));
    if (message.state.length % kBlock != 0) FillRest(message);
  }
  HashWholeBlocks(messages, count);
  for (Message* message = messages; message < messages + count; message++) {
    FillRest(*message);
    std::memcpy(message->home, &message->state, sizeof(State));
  }
}

}  // namespace

void ExportMd5(Napi::Env env, Napi::Object exports) { exports["updateMd5s"] = Napi::Function::New(env, UpdateMd5s); }
#else
void ExportMd5(Napi::Env, Napi::Object) {}
#endif
