// The parsers and planners, on seeded random input.
import assert from 'node:assert/strict';
import { resolve } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { parseGoFlags } from '../dist/config/go-flags.js';
import { encodeKey } from '../dist/config/s3-uri.js';
import { formatDuration, formatQuantity, parseCpuList, parseDuration, parseQuantity } from '../dist/config/units.js';
import { safeNames } from '../dist/files/directories.js';
import { Hedging } from '../dist/scheduler/attempts/hedging.js';
import { newHistory, planResend } from '../dist/scheduler/attempts/retry.js';
import { AddressBook } from '../dist/scheduler/connections/address-book.js';
import { Address, preferred } from '../dist/scheduler/connections/addresses.js';
import { IdleLimit, nextKeepAlive } from '../dist/scheduler/connections/keep-alive.js';
import { place } from '../dist/scheduler/connections/placement.js';
import { afterRound, UNKNOWN_LINK } from '../dist/scheduler/pacing/link-estimate.js';
import { shareOut } from '../dist/scheduler/pacing/shares.js';
import { parseJson, parseUrlEncoded } from '../dist/server/http/fields.js';
import { parseDaemonUri } from '../dist/server/uploads/upload-request.js';
import { resolveRange } from '../dist/transfer/download/remote-object.js';
import { partsOf, uploadPartSize } from '../dist/transfer/parts.js';
import { BloomFilter } from '../dist/transfer/sync/bloom-filter.js';
import { signedRequest } from '../dist/worker/s3/object-requests.js';
import { plainClient } from './support/store.js';

const SEEDED = { seed: 15555, numRuns: 300 };
const holds = (name, ...property) => test(name, () => fc.assert(fc.property(...property), SEEDED));
const between = (min, max) => fc.integer({ min, max });
const text = fc.string({
  unit: fc.oneof(fc.constantFrom(...'/%+&=#?. '), fc.string({ unit: 'binary', minLength: 1, maxLength: 1 })),
  minLength: 1,
  maxLength: 30,
});
const sum = (values) => values.reduce((a, b) => a + b, 0);
const MiB = 2 ** 20;

test('durations, quantities and CPU lists as Go, Kubernetes and Linux write them', () => {
  assert.deepEqual(
    ['300ms', '1.5s', '1m30s', '0', '.5h', '1500us'].map(parseDuration),
    [300, 1500, 90_000, 0, 1_800_000, 1.5],
  );
  assert.deepEqual([20.021872, 0.0015, 1000, 90_500, 3_600_000].map(formatDuration), [
    '20.021872ms',
    '1.5µs',
    '1s',
    '1m30.5s',
    '1h0m0s',
  ]);
  assert.deepEqual(['64Ki', '1.5G', '1e6', '1.1k', '1500m', '4Gi'].map(parseQuantity), [
    65536,
    1.5e9,
    1e6,
    1100,
    2,
    2 ** 32,
  ]);
  assert.deepEqual(parseCpuList('2-5,8'), [2, 3, 4, 5, 8]);
  for (const bad of ['', '10', '-1s', '1s ', '1d', 's']) assert.throws(() => parseDuration(bad), bad);
  for (const bad of ['', '5MB', '1K', '-1', '1e99', '1 Mi', '0x10']) assert.throws(() => parseQuantity(bad), bad);
  for (const bad of ['', '1-', '3-1', '1,,2', '1024']) assert.throws(() => parseCpuList(bad), bad);
});

holds(
  'a duration survives printing',
  between(0, 1e15),
  (ns) => Math.abs(parseDuration(formatDuration(ns / 1e6)) * 1e6 - ns) < 1,
);

holds(
  'a quantity survives printing',
  between(0, 4000),
  fc.constantFrom(1, 1e3, 1024, 1e9, 2 ** 40),
  (n, unit) => parseQuantity(formatQuantity(n * unit)) === n * unit,
);

holds(
  'a flag means the same in every spelling',
  fc.string(),
  fc.constantFrom('-', '--'),
  fc.boolean(),
  (value, dashes, attached) => {
    const args = attached ? [`${dashes}name=${value}`] : [`${dashes}name`, value];
    return parseGoFlags(args, { valued: ['name'], switches: [] }).values.get('name') === value;
  },
);

holds('an encoded key is decoded exactly once', text, (key) => parseDaemonUri(`s3://b/${encodeKey(key)}`).key === key);

holds('a form gives back what was encoded', text, text, (file, uri) => {
  assert.deepEqual(Object.fromEntries(parseUrlEncoded(Buffer.from(String(new URLSearchParams({ file, uri }))))), {
    file,
    uri,
  });
});

holds('JSON without repeated names is taken as it is', fc.json(), (json) =>
  assert.deepEqual(parseJson(Buffer.from(json)), JSON.parse(json)),
);

holds(
  'no key leads out of a download target',
  fc.string({ unit: fc.constantFrom('..', '.', '/', 'a', '\0') }),
  (key) => {
    let names;
    try {
      names = safeNames(key);
    } catch (error) {
      return error.code === 'INVALID_INPUT';
    }
    return resolve('/target', ...names) === `/target/${key.replace(/\/$/, '')}`;
  },
);

holds(
  'parts cover the file, equal but for the last, and at most 10,000',
  fc.oneof(between(0, 100 * MiB), between(0, 5 * 2 ** 40)),
  fc.option(between(5 * MiB, 500 * MiB), { nil: undefined }),
  (size, wanted) => {
    const partSize = uploadPartSize(size, wanted);
    const parts = [...partsOf(size, partSize)];
    assert.ok(parts.length <= 10_000 && partSize >= (wanted ?? 5 * MiB));
    assert.ok(
      parts.every(
        ({ number, start, length }) =>
          start === (number - 1) * partSize && (length === partSize || number === parts.length),
      ),
    );
    assert.equal(sum(parts.map((part) => part.length)), size);
  },
);

holds('a range selects what slice does', between(1, 50), between(0, 49), between(0, 60), (size, start, more) => {
  const bytes = Array.from({ length: size }, (_, index) => index);
  const selected = (range) => (({ start, length }) => bytes.slice(start, start + length))(resolveRange(range, size));
  assert.deepEqual(selected({ suffix: more + 1 }), bytes.slice(-more - 1));
  if (start < size) assert.deepEqual(selected({ start, end: start + more }), bytes.slice(start, start + more + 1));
});

const rate = fc.oneof(between(1, 1e10), fc.constant(Infinity));
const demands = fc.array(fc.record({ remaining: between(1, 5e9), limit: rate, usable: rate }), {
  minLength: 1,
  maxLength: 40,
});

holds(
  'shares keep to every limit, waste nothing that could be used, and starve nobody',
  between(1e3, 1e10),
  demands,
  (total, streams) => {
    const rates = shareOut(total, streams);
    const ceilings = streams.map(({ limit, usable }) => Math.min(limit, usable));
    assert.ok(sum(rates) <= total * (1 + 1e-9));
    assert.ok(
      sum(rates.map((share, index) => Math.min(share, ceilings[index]))) >= Math.min(total, sum(ceilings)) * (1 - 1e-9),
    );
    assert.ok(
      rates.every(
        (share, index) =>
          share <= streams[index].limit && share >= Math.min(ceilings[index], total / streams.length / 2) * (1 - 1e-9),
      ),
    );
  },
);

holds('streams of like size are paced to end together', fc.array(between(1e6, 19e5), { minLength: 1 }), (sizes) => {
  const rates = shareOut(
    1e8,
    sizes.map((remaining) => ({ remaining, limit: Infinity, usable: Infinity })),
  );
  return rates.every((share, index) => Math.abs(sizes[index] / share - sum(sizes) / 1e8) < 1e-6);
});

holds(
  'the estimate finds a link of any rate, also after it changes',
  between(1e5, 1e10),
  between(1e5, 1e10),
  (before, after) => {
    let estimate = UNKNOWN_LINK;
    for (const capacity of [before, after]) {
      const sent = [];
      for (let round = 0; round < 500; round++) {
        sent.push(Math.min(estimate.rate, capacity));
        estimate = afterRound(estimate, { deliveryRate: sent.at(-1), queueing: estimate.rate > capacity });
      }
      assert.ok(Math.min(...sent.slice(-20)) > 0.95 * capacity && estimate.rate < 1.1 * capacity);
    }
  },
);

holds(
  'a large request takes the widest window, and a small one the narrowest that holds it',
  fc.array(between(14_480, 1e7), { minLength: 1 }),
  (windows) => {
    const idle = windows.map((window) => ({ window, freeIn: 0, addressTurn: 0 }));
    assert.deepEqual([place(1e8, idle).window, place(4096, idle).window], [Math.max(...windows), Math.min(...windows)]);
  },
);

test('a large request waits out a keep-alive rather than start cold', () => {
  const [cold, pinging] = [
    { window: 14_480, freeIn: 0, addressTurn: 0 },
    { window: 2e6, freeIn: 1, addressTurn: 0 },
  ];
  assert.deepEqual([place(4 * MiB, [cold, pinging]), place(4096, [pinging, cold])], [pinging, cold]);
});

const failedAttempts = fc.record({
  failure: fc.record({
    retryable: fc.boolean(),
    workerDied: fc.boolean(),
    clockSkew: fc.boolean(),
    store: fc.constantFrom(undefined, { status: 500, code: 'InternalError' }, { status: 503, code: 'SlowDown' }),
  }),
  stale: fc.constantFrom(undefined, 'surely', 'perhaps'),
  otherAddressAvailable: fc.boolean(),
});

holds(
  'resending ends, keeps to the tries, and waits only when throttled',
  between(1, 5),
  fc.infiniteStream(failedAttempts),
  (tries, attempts) => {
    const history = newHistory();
    for (const attempt of attempts.take(20)) {
      const resend = planResend(attempt, history, { tries, backoff: false }, 0.5);
      if (!resend) return true;
      history[resend.spends]++;
      assert.ok(history.tries <= tries && (resend.delay === 0 || attempt.failure.store.code === 'SlowDown'));
    }
    return false;
  },
);

holds('lateness follows the round trip and the recent replies', between(1, 600), between(0, 2000), (rtt, usualWait) => {
  const hedging = new Hedging();
  for (let reply = 0; reply < 20; reply++) hedging.recordReply(MiB, usualWait);
  const isLateAfter = (silentFor) => hedging.isLate({ size: MiB, rtt, rttVariation: 0, delivered: true, silentFor });
  return !isLateAfter(2 * usualWait + rtt / 2) && isLateAfter(4 * usualWait + rtt + 101);
});

holds('hedges stay within one in twenty', between(0, 500), (puts) => {
  const hedging = new Hedging();
  let hedges = 0;
  for (let put = 0; put < puts; put++) {
    hedging.recordReply(1, 0);
    while (hedging.spend(1)) hedges++;
  }
  return hedges <= 2 + puts / 20;
});

holds('keep-alives meet every deadline, one at a time', fc.array(between(0, 10_000), { minLength: 1 }), (deadlines) => {
  const waiting = deadlines.toSorted((a, b) => a - b);
  for (let last = -Infinity; waiting.length > 0; ) {
    const at = nextKeepAlive(waiting, 4000, deadlines.length);
    assert.ok(at <= waiting.shift() && at - last >= 3000 / deadlines.length - 1e-6);
    last = at;
  }
});

test('an idle limit that a restart suggested is unlearned', () => {
  const limit = new IdleLimit(15_000);
  limit.closedAfter(1000, 0);
  assert.deepEqual([limit.interval(100), limit.takeRetest(1000), limit.takeRetest(61_000)], [700, false, true]);
  limit.survived(14_000);
  assert.equal(limit.interval(100), 11_100);
});

test('an address sits out longer for each fault, and what was in flight counts once', () => {
  const [bad, good] = [new Address('a'), new Address('b')];
  for (const now of [10, 11, 12]) bad.strike(0, now);
  bad.succeed(5);
  assert.deepEqual(
    [bad.strikes, bad.standing(2000), bad.standing(2010), preferred([bad, good], good)],
    [1, 'out', 'trial', [good]],
  );
  bad.strike(2010, 2020);
  assert.deepEqual([bad.standing(6000), bad.standing(6020)], ['out', 'trial']);
});

test('names are resolved again; addresses come at once, go slowly, and outlast a DNS failure', async () => {
  const answers = [['a', 'b'], ['b', 'c'], undefined, ['c']];
  const book = new AddressBook(
    'store.test',
    undefined,
    async () => answers.shift() ?? Promise.reject(new Error('down')),
  );
  const seen = [];
  for (const now of [0, 30_000, 60_000, 400_000]) {
    assert.ok(book.isDue(now));
    await book.refresh(now);
    assert.ok(!book.isDue(now + 1));
    seen.push(
      book.addresses
        .map(({ ip }) => ip)
        .sort()
        .join(''),
    );
  }
  assert.deepEqual(seen, ['ab', 'abc', 'abc', 'c']);
});

test('the key filter never denies a key that it has, and seldom claims another', () => {
  const filter = new BloomFilter();
  const keys = Array.from({ length: 20_000 }, (_, index) => `k${index}`);
  for (const key of keys) filter.add(key);
  assert.ok(keys.every((key) => filter.mayHave(key) && !filter.mayHave(`${key}x`)));
});

test("a PUT is signed exactly as the SDK's signer signs it", async () => {
  const value = fc.string({ unit: fc.constantFrom(...'ab =,') });
  const property = fc.asyncProperty(
    text,
    value,
    fc.option(text, { nil: undefined }),
    between(0, 4e12),
    async (Key, note, UploadId, time) => {
      const credentials = {
        accessKeyId: 'id',
        secretAccessKey: `secret${time % 3}`,
        sessionToken: time % 2 ? 'token' : undefined,
      };
      const input = { Key, Metadata: { note }, UploadId, PartNumber: 7 };
      const ours = signedRequest(
        {
          operation: 'PutObject',
          source: { length: 1 },
          input,
          target: { url: 'http://127.0.0.1:9/b', region: 'us-east-1' },
        },
        credentials,
        new Date(time),
      );
      const { authorization, 'content-length': _, ...headers } = ours.headers;
      const request = {
        method: 'PUT',
        path: ours.path.split('?')[0],
        query: UploadId ? { partNumber: '7', uploadId: UploadId } : {},
        headers,
      };
      const signer = await plainClient('http://127.0.0.1:9', credentials).config.signer();
      assert.equal(authorization, (await signer.sign(request, { signingDate: new Date(time) })).headers.authorization);
    },
  );
  await fc.assert(property, { ...SEEDED, numRuns: 100 });
});
