// The explanation is judged on simulated nights. Each has one known cause, with drawn links, shapes, names and pauses.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Burst } from '../../../dist/server/status/burst.js';
import { describeBurst } from '../../../dist/server/status/describe.js';
import { isLong } from '../../support/files.js';
import { simulateNight } from '../../support/simulated-night.js';
import { dice } from '../../support/simulation/nights.js';

const { EXPLAINED_NIGHTS = isLong ? 400 : 7, EXPLAINED_FROM = 0 } = process.env;
const CAUSES = ['store', 'disk', 'store', 'queue', 'limit', 'link', 'connection'];
const NAMES = [
  (n) => [`${n}.json`, `${n}.fits`],
  (n) => [`sensor-${n}/header.json`, `sensor-${n}/image.fits`],
  (n) => [`sidecars/s${n}`, `images/i${n}`],
  (_, random) => [0, 1].map(() => random().toString(36).replace(/\d|\./g, '')),
];

function draw(seed) {
  const { oneOf, between, random } = dice(seed);
  const [cause, sensors, rate, naming] = [
    CAUSES[seed % CAUSES.length],
    oneOf(1, 3, 9, 23),
    between(3e6, 12e6),
    oneOf(...NAMES),
  ];
  const [longestPause, isOrdered, spread] = [oneOf(0, 100, 700, 2000), random() < 0.25, oneOf(1, 3)];
  const size = (between(0.2, 0.7) * rate) / sensors;
  const files = Array.from({ length: sensors }, (_, n) => {
    const [sidecar, name] = naming(n, random);
    return { name, size: size * between(1, spread), pause: random() * longestPause, sidecar: { name: sidecar } };
  });
  const night = {
    seed,
    rate,
    rtt: between(30, 250),
    total: 0.95,
    slots: 60,
    commitMs: oneOf(2, 20),
    settings: { S3ND_UPLOAD_TIMEOUT: '30s', S3ND_HEDGING: 'off' },
  };
  const warming = Array.from({ length: 2 }, () => ({ idle: 1000, files: files.map(({ size }) => ({ size })) }));
  const [delay, culprit, others] = [between(1500, 5000), oneOf(...files.flatMap((file) => [file, file.sidecar])), []];
  if (cause === 'store') culprit.stall = delay;
  if (cause === 'disk') culprit.readTime = delay;
  if (cause === 'limit') night.total = between(0.03, 0.1);
  if (cause === 'link')
    Object.assign(night, { total: Infinity, dips: [{ at: 19_900, to: between(0.05, 0.15), lasts: 60_000 }] });
  if (cause === 'queue') {
    night.slots = 2;
    others.push({ at: 19_950, files: [0, 1].map(() => ({ size: 1000, stall: delay + longestPause })) });
  }
  if (cause === 'connection') {
    warming.length = 0;
    night.rtt = between(150, 400);
    night.settings.S3ND_WARM_CONNECTIONS = '0';
  }
  const inOrder = files.flatMap((file, n) => [
    { size: 4096, ...file.sidecar },
    { ...file, after: [2 * n] },
  ]);
  night.bursts = [
    ...warming,
    ...others,
    { at: 20_000, ...(isOrdered ? { files: inOrder } : { files, sidecars: true }) },
  ];
  return { night, cause, file: ['store', 'disk'].includes(cause) ? `s3://b/${culprit.name}` : undefined };
}

/** The records of the daemon's own code, put on the simulation's clock. */
function judge(files) {
  const uploads = files.map(({ task, name, beganAt, endedAt, link }) =>
    Object.assign(task, { uri: `s3://b/${name}`, began: beganAt, totalSeconds: (endedAt - beganAt) / 1000, link }),
  );
  const burst = new Burst(uploads[0]);
  for (const task of uploads) burst.add(task, 0);
  for (const task of uploads) burst.noteEnd(task);
  return describeBurst(burst, uploads, { deadline: 0, advise() {} });
}

test('the right cause and file are named on 95% of nights, and a wrong one on under 1%', async (t) => {
  const tally = { right: 0, silent: [], wrong: [] };
  for (let seed = Number(EXPLAINED_FROM); seed < Number(EXPLAINED_FROM) + Number(EXPLAINED_NIGHTS); seed++) {
    const { night, cause, file } = draw(seed);
    const told = judge((await simulateNight(night)).bursts.at(-1).files);
    if (told.cause === cause && (!file || told.file_at_fault === file)) tally.right++;
    else
      tally[told.cause === 'unknown' ? 'silent' : 'wrong'].push(
        `${seed}: ${cause} ${file ?? ''}, but: ${told.explanation}`,
      );
  }
  t.diagnostic(`${tally.right} right, ${tally.silent.length} not told, ${tally.wrong.length} wrong`);
  for (const miss of tally.wrong) t.diagnostic(miss);
  assert.ok(
    tally.right >= 0.95 * EXPLAINED_NIGHTS && tally.wrong.length < 0.01 * EXPLAINED_NIGHTS,
    [...tally.wrong, ...tally.silent].join('\n'),
  );
});
