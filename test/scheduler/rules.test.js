// A scene for each of the scheduler's rules, in the simulation. Each gives a figure that is over its bound without the rule.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { KiB, longOnly, MiB } from '../support/files.js';
import { playNight, simulateNight } from '../support/simulated-night.js';
import { cameraBursts, filesOf, sweepNight, warmMedian } from '../support/simulation/nights.js';

function rule(name, bound, measure) {
  test(name, longOnly, async (t) => {
    const figure = await measure();
    t.diagnostic(`${figure.toFixed(2)} of at most ${bound}`);
    assert.ok(figure <= bound, `${figure}`);
  });
}

/** A quarter of the benchmark's link and images, which is as telling and quicker. */
const LINK = { rate: 31e6, total: 0.95 };
const camera = (count, more) => cameraBursts(count, { size: MiB, ...more });
const at = (time, files, more) => ({ at: time, files, ...more });

async function play(night) {
  const world = await simulateNight({ ...LINK, ...night });
  assert.deepEqual(
    world.files.filter(({ status, mayFail }) => status !== 200 && !mayFail).map(({ error }) => error.message),
    [],
  );
  return world;
}
const lastBurst = async (night) => (await play(night)).bursts.at(-1);
const overFloor = async (night) => (await lastBurst(night)).overFloor;
const seconds = async (night) => (await lastBurst(night)).time / 1000;
const worst = ({ bursts }) => Math.max(...bursts.slice(1).map((burst) => burst.overFloor));
const meanOf = async (choices, measure) => {
  let total = 0;
  for (const choice of choices) total += await measure(choice);
  return total / choices.length;
};
const backlog = (time, priority = 'low') => at(time, filesOf(60, 5 * MiB), { priority });

// The queue

rule('an urgent write makes the earlier write of its key urgent', 3, () => {
  const shared = filesOf(1, MiB, { sharedKey: 1 });
  return seconds({
    slots: 2,
    bursts: [at(0, [...filesOf(40, 5 * MiB), ...shared], { priority: 'low' }), at(1000, shared, { priority: 'high' })],
  });
});

rule(
  'a large request starts only if the link can use it, so the first files of a backlog arrive early',
  0.65,
  async () => {
    const { files, time } = await lastBurst({ rate: 5e6, slots: 100, bursts: [at(1000, filesOf(60, 2 * MiB))] });
    return files.reduce((sum, { endedAt }) => sum + (endedAt - 1000) / time, 0) / files.length;
  },
);

rule('parts follow each other on a few fast streams', 52, async () => {
  const settings = { S3ND_UPLOAD_PARTSIZE: '5Mi' };
  const bursts = camera(2, { sensors: 16, size: 20 * MiB });
  return (await play({ rate: 125e6, slots: 100, settings: { ...settings, S3ND_WARM_CONNECTIONS: '16' }, bursts }))
    .counts.dials;
});

for (const checksum of ['md5', 'none']) {
  rule(`files that cannot be read hold no room on the link, with checksum ${checksum}`, 2, () => {
    const settings = { S3ND_UPLOAD_CHECKSUM: checksum, S3ND_UPLOAD_TIMEOUT: '20s' };
    const hung = filesOf(8, 20 * MiB, { readTime: Infinity, mayFail: true });
    return seconds({ rtt: 20, settings, bursts: [at(0, hung), at(1000, filesOf(1, MiB))] });
  });
}

rule('requests that wait to be retried hold no room on the link', 2, () => {
  const throttled = filesOf(8, 5 * MiB, { isThrottled: true });
  return seconds({ rtt: 20, bursts: [at(0, throttled), at(2500, filesOf(1, MiB))] });
});

rule('at a shutdown, all multipart uploads are aborted together', 1, async () => {
  const settings = { S3ND_UPLOAD_PARTSIZE: '5Mi', S3ND_SHUTDOWN_TIMEOUT: '0s' };
  const bursts = [at(0, filesOf(100, 6 * MiB, { mayFail: true }))];
  const { store, shutdownTime } = await play({ slots: 100, shutdownAt: 2000, settings, bursts });
  return store.uploads.size + shutdownTime / 1000;
});

rule('a shutdown does not wait for priming', 1, async () => {
  const night = { rate: 1e5, queueMs: 2000, settings: { S3ND_PRIME_URI: 's3://b/prime' } };
  const { store, shutdownTime } = await play({ ...night, shutdownAt: 2000, bursts: [at(0, filesOf(1, KiB))] });
  return store.uploads.size + shutdownTime / 3000;
});

rule('where the rate is not known, every warm connection may carry a large request', 2.6, () =>
  overFloor({ rate: 500e6, total: Infinity, sendBuffer: 4 * MiB, bursts: camera(1, { size: 20 * MiB }) }),
);

// Connections

rule(
  "reopening windows costs at most a tenth of the last burst's bytes, however often they are taken away",
  0.1,
  async () => {
    const closes = Array.from({ length: 12 }, (_, index) => ({ at: 12_000 + 3000 * index, count: 2 }));
    const { host, bursts } = await play({ closes, bursts: [...camera(3), at(50_000, filesOf(1, KiB))] });
    return host.counts.keepAliveBytes / bursts[2].files.reduce((sum, { size }) => sum + size, 0);
  },
);

rule('a sidecar leaves the wide windows to the images', 1.1, async () =>
  warmMedian(await play({ slots: 60, settings: { S3ND_WARM_CONNECTIONS: '60' }, bursts: camera(5) })),
);

rule('a backlog leaves the warm connections to the next burst, and yields the link to it', 1.4, () =>
  overFloor({ bursts: [...camera(2), backlog(7000), { ...camera(1)[0], idle: undefined, at: 9000 }] }),
);

rule('a backlog yields also where the rate of the link is not known', 1.5, () =>
  overFloor({ rtt: 2, queueMs: 5, total: Infinity, bursts: [backlog(0), at(2000, filesOf(4, 8 * MiB))] }),
);

rule('warm connections get their keep-alives during a backlog', 0, async () => {
  const settings = { S3ND_KEEPALIVE_INTERVAL: '1s' };
  return (await play({ idleClose: 2000, settings, bursts: [...camera(1), backlog(5000)] })).counts.idleCloses;
});

const WITH_ADDRESS = (other) => ({ addresses: [{ ip: '192.0.2.2', ...other }, { ip: '192.0.2.1' }] });
const writesToOther = ({ files }, from = 0) =>
  files
    .filter(({ beganAt }) => beganAt >= from)
    .flatMap(({ addresses }) => addresses.filter((ip) => ip === '192.0.2.2')).length;

rule('a silent address delays the first connection by about 250 ms', 0.35, () =>
  seconds({
    ...WITH_ADDRESS({ kind: 'silent' }),
    rtt: 10,
    settings: { S3ND_WARM_CONNECTIONS: '0' },
    bursts: [at(0, filesOf(1, KiB))],
  }),
);

rule('an address that fails writes gets few', 12, async () =>
  writesToOther(await play({ ...WITH_ADDRESS({ kind: 'failing' }), bursts: camera(3) })),
);

for (const warm of ['27', '0']) {
  rule(`an address that DNS has withdrawn gets no new work, with ${warm} warm connections`, 0, async () => {
    const settings = { S3ND_WARM_CONNECTIONS: warm };
    const world = await play({
      ...WITH_ADDRESS({ until: 10_000 }),
      settings,
      bursts: camera(8, { size: 100 * KiB, idle: 7000 }),
    });
    assert.ok(writesToOther(world) > 0);
    return writesToOther(world, 40_000);
  });
}

rule('a withdrawn address still serves while its successor is silent', 1, async () => {
  const addresses = [
    { ip: '192.0.2.1', until: 10_000 },
    { ip: '192.0.2.2', from: 10_000, kind: 'silent' },
  ];
  return seconds({ addresses, bursts: [at(1000, filesOf(4, KiB)), at(31_000, filesOf(4, KiB))] });
});

// Warming

rule("keep-alives follow the store's idle limit, and few go at once", 1.1, async () =>
  worst(
    await play({
      idleClose: 3000,
      bursts: [6000, 4000, 4100, 4300, 4500, 4700, 4900, 5100, 5300, 5500].map((idle) => camera(1, { idle })[0]),
    }),
  ),
);

rule('a burst waits out a keep-alive rather than start on a cold connection', 1.25, async () => {
  const settings = { S3ND_KEEPALIVE_INTERVAL: '1s' };
  const bursts = Array.from({ length: 6 }, () => ({ idle: 1500, files: filesOf(23, MiB) }));
  return warmMedian(await play({ slots: 23, settings, bursts }));
});

rule('an idle limit that a restart suggested is unlearned', 700, async () => {
  const bursts = [at(1000, filesOf(1, KiB)), at(200_000, filesOf(1, KiB))];
  return (await play({ slots: 8, closes: [{ at: 3000, count: 8 }], bursts })).counts.keepAlives;
});

rule('windows that were lost between two bursts are opened again', 1.1, () =>
  overFloor({ slots: 24, closes: [{ at: 7000, count: 3 }], bursts: [...camera(2), ...camera(1, { idle: 6000 })] }),
);

rule('with priming, the first burst is as quick as the others', 1.1, () =>
  overFloor({ settings: { S3ND_PRIME_URI: 's3://b/prime' }, bursts: camera(1, { idle: 6000 }) }),
);

// Pacing

const SPREAD = Array.from({ length: 23 }, (_, index) => ({ size: 0.3 * MiB * 8 ** (index / 22) }));

rule('files of unlike sizes are paced to end together', 1.06, async () =>
  warmMedian(await play({ sendBuffer: MiB, bursts: Array(5).fill({ idle: 1500, sidecars: true, files: SPREAD }) })),
);

rule('a small file beside a huge one is not stretched to end with it', 1.5, () =>
  seconds({ rtt: 20, bursts: [at(1000, filesOf(1, 300 * MiB)), at(1500, filesOf(1, 2 * MiB))] }),
);

rule('what a stream cannot use goes to the others', 1.5, async () => {
  const slow = filesOf(2, 60 * MiB, { readTime: 3500 });
  return overFloor({ rtt: 20, bursts: [at(1000, slow), at(1000, filesOf(2, 20 * MiB))] });
});

rule(
  'a later burst waits for an earlier one if the link cannot soon carry both',
  1.8,
  async () =>
    (await play({ rtt: 20, bursts: [at(1000, filesOf(2, 60 * MiB)), at(2500, filesOf(2, 60 * MiB))] })).bursts[0]
      .overFloor,
);

for (const [holder, night] of Object.entries({ 'its limit': { stream: 0.03 }, 'its window': { sendBuffer: MiB } })) {
  rule(`an upload is not paused for an earlier one that only ${holder} holds back`, 1.1, async () => {
    const later = at(4000, filesOf(1, 6 * MiB));
    const link = { rate: 125e6, total: Infinity, ...night };
    return (
      (await seconds({ ...link, bursts: [at(1000, filesOf(1, 60 * MiB)), later] })) /
      (await seconds({ ...link, bursts: [later] }))
    );
  });
}

rule('low work is not paused for urgent work that only its limit holds back', 1.2, async () => {
  const low = at(4000, filesOf(1, 6 * MiB), { priority: 'low' });
  const link = { rate: 125e6, total: Infinity, stream: 0.03 };
  return (
    (await seconds({ ...link, bursts: [at(1000, filesOf(1, 60 * MiB)), low] })) /
    (await seconds({ ...link, bursts: [low] }))
  );
});

rule(
  "without a total, the link's rate is found and its queue does not overflow",
  1.1,
  async () => (await play({ total: Infinity, bursts: camera(8, { size: 2 * MiB }) })).counts.bytesOverPayload,
);

rule('after a long pause, the rate from before a dip is tried again', 1.15, () =>
  overFloor({ dips: [{ at: 7000, lasts: 12_000, to: 0.2 }], bursts: [...camera(4), ...camera(1, { idle: 15_000 })] }),
);

rule('a burst recovers quickly from an outage', 3.7, () =>
  meanOf([6800, 6850, 6900, 6950, 7000, 7050], (time) =>
    seconds({
      dips: [{ at: time, lasts: 1000, to: 0 }],
      bursts: [...camera(2), { ...camera(1)[0], idle: undefined, at: 6500 }],
    }),
  ),
);

rule("a lone file is not held to its connection's share of the last burst", 1.8, () =>
  overFloor({ bursts: [...camera(3, { size: 4 * MiB }), { idle: 1500, files: filesOf(1, 20 * MiB) }] }),
);

rule('a stream takes up the rate that others leave it', 1.35, async () => {
  const { bursts } = await play({
    bursts: [...camera(2), at(8000, filesOf(2, 30 * MiB), { priority: 'low' }), at(9000, filesOf(20, 5 * MiB))],
  });
  return bursts[2].time / (bursts[2].floor + bursts[3].floor);
});

rule('a run of small requests takes a round trip each', 1.25, async () => {
  const { time } = await lastBurst({ total: Infinity, slots: 2, bursts: [at(1000, filesOf(100, 16 * KiB))] });
  return time / (50 * 200);
});

rule('the rate is found also where the queue is too shallow to show a delay', 1.1, async () =>
  warmMedian(await play({ total: Infinity, queueMs: 5, bursts: camera(5) })),
);

rule('many small files do not keep overflowing a shallow queue', 1.7, async () =>
  warmMedian(await simulateNight(sweepNight(7313, { S3ND_UPLOAD_PARTSIZE: 'auto' }))),
);

rule('random loss is not taken for the rate of the link', 1.25, async () => {
  const lossy = { loss: 0.004, bursts: camera(6, { size: 2 * MiB }) };
  return warmMedian(await play({ ...lossy, total: Infinity })) / warmMedian(await play(lossy));
});

rule('on a shallow queue, a dip is followed and so is its end', 1.2, async () => {
  const dips = [{ at: 9000, lasts: 12_000, to: 0.3 }];
  const world = await play({ total: Infinity, queueMs: 5, dips, bursts: camera(10, { size: 2 * MiB }) });
  return Math.max(world.bursts.at(-1).overFloor, world.counts.bytesOverPayload);
});

rule('streams end one after another where the store takes time to commit, burst after burst', 1.15, async () =>
  worst(await play({ commitRate: 60e6, bursts: camera(12) })),
);

rule('what a stream that is about to end cannot use goes to the others', 1.085, async () =>
  warmMedian(await play({ rate: 125e6, commitRate: 400e6, bursts: cameraBursts(5) })),
);

// Plans and order

const AUTO = { S3ND_UPLOAD_PARTSIZE: 'auto' };

for (const [host, buffers] of Object.entries({ sender: { sendBuffer: MiB }, store: { receiveWindow: MiB } })) {
  rule(`a lone file goes in parts where the ${host}'s buffer is small`, 1.35, async () =>
    warmMedian(await play({ ...buffers, settings: AUTO, bursts: camera(4, { sensors: 1, size: 50 * MiB }) })),
  );
}

rule("the store's window scale tells of its buffer before the first burst", 1.7, () =>
  overFloor({ receiveWindow: MiB, settings: AUTO, bursts: camera(1, { sensors: 1, size: 50 * MiB }) }),
);

rule("a store's window that is narrower than it announced is learned", 1.35, async () => {
  const night = { receiveWindow: MiB, windowScale: 11, settings: AUTO };
  return warmMedian(await play({ ...night, bursts: camera(6, { sensors: 1, size: 50 * MiB }) }));
});

rule('files that are posted one by one are planned as a burst like the last', 1.1, async () =>
  warmMedian(
    await play({ rtt: 100, sendBuffer: MiB, settings: AUTO, bursts: camera(3, { sensors: 9, size: 6 * MiB }) }),
  ),
);

rule('with no settings, drawn links and bursts are near the floor', 1.2, () =>
  meanOf([2, 3, 8, 9, 11, 17, 20], async (seed) =>
    warmMedian(await play({ ...sweepNight(seed, AUTO), total: Infinity })),
  ),
);

rule('as many connections stay warm as the last bursts used', 1.1, () =>
  overFloor({
    slots: 100,
    bursts: [1500, 1500, 300_000].flatMap((idle) => camera(1, { sensors: 60, size: MiB / 2, idle })),
  }),
);

const inPairs = (sidecar) =>
  Array.from({ length: 23 }, (_, pair) => [
    { size: 4 * KiB, ...sidecar },
    { size: MiB, after: [2 * pair] },
  ]).flat();

rule('images that come after their sidecars take no round trip more', 1.15, () =>
  overFloor({ bursts: Array(4).fill({ idle: 1500, files: inPairs() }) }),
);

rule('an image waits for a sidecar to leave a wide window, rather than start on a cold one', 1.15, () =>
  meanOf([1, 2, 3], async (seed) => overFloor({ seed, bursts: [...camera(2), { idle: 1500, files: inPairs() }] })),
);

rule('waiting for an earlier file costs no timeout, and earns no hedge', 0, async () => {
  const files = [{ size: 200 * MiB }, { size: KiB, after: [0] }, { size: MiB, after: [0] }];
  const world = await play({ bursts: [...camera(1), { idle: 0, files }] });
  return world.files.filter(({ addresses }) => addresses.length > 1).length;
});

rule('blocked files leave a new address free to take the file that they wait for', 8, () => {
  const files = [{ size: KiB, readTime: 2000 }, ...filesOf(20, KiB, { after: [0] })];
  const settings = { S3ND_UPLOAD_CHECKSUM: 'md5' };
  return seconds({ ...WITH_ADDRESS({}), settings, deadline: 60_000, bursts: [at(1000, files)] });
});

rule('a file that an urgent one comes after is urgent too', 3, () => {
  const files = [
    { size: MiB, priority: 'low' },
    { size: MiB, after: [0] },
  ];
  return seconds({ slots: 2, bursts: [backlog(0, 'normal'), at(1000, files, { priority: 'high' })] });
});

// Timeouts and hedges

test('a request that only its window holds back is not sent again, however long it takes', async () => {
  const [file] = await playNight({ rtt: 400, sendBuffer: 4 * MiB, bursts: [at(0, filesOf(1, 120 * MiB))] });
  assert.equal(file.tries, 1);
  assert.ok(file.endedAt > 8000, 'it should take two timeouts');
});

rule('a dip makes uploads late, and sends none of them again', 0, async () => {
  const { files } = await play({ dips: [{ at: 4500, lasts: 15_000, to: 0.1 }], bursts: camera(3) });
  return files.filter(({ tries }) => tries > 1).length;
});

const withStall = (stall) => [...camera(2), { ...camera(1)[0], files: [{ size: MiB, stall }, ...filesOf(22, MiB)] }];

rule('a reply that stalls is hedged', 2, () => overFloor({ bursts: withStall(3000) }));

test('without hedging, a write that timed out is waited for, and its late success counts', async () => {
  const { files } = await play({ settings: { S3ND_HEDGING: 'off' }, bursts: withStall(7000) });
  assert.deepEqual(new Set(files.map(({ writes }) => writes)), new Set([1]));
});
