// Many clients upload through the daemon to Ceph while everything that can go wrong does. The faults are drawn from a
// seed; their timing against each other is not repeatable.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { appendFileSync, readdirSync, readFileSync, readlinkSync, renameSync, rmSync } from 'node:fs';
import http from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { hashOf, KiB, MiB, makeFile, scratch, scratchRoot } from './files.js';
import { startGateway } from './gateway.js';
import { eventually, startDaemon, WORKER_KILLER } from './processes.js';
import { startProxy } from './proxy.js';
import { cephUser, startStore } from './store.js';

const TOTAL_RATE = 4e9;
/** This test's own kept-alive connections, and a spare that libuv opens on first use. */
const INCIDENTAL_DESCRIPTORS = 4;
/** So few that writes of one key often overlap. */
const SHARED_KEYS = 40;
/** In a dip, the proxy takes bodies at this many bytes a millisecond. */
const DIP = { ms: 1500, rate: 2500 };
/** Well within the time for which a write that was given up holds its key. */
const SLOW_COMMIT_MS = 700;
const SETTINGS = {
  ...WORKER_KILLER,
  S3ND_UPLOAD_MAX_PARALLEL: '27',
  S3ND_WARM_CONNECTIONS: '27',
  S3ND_UPLOAD_TIMEOUT: '3s',
  S3ND_UPLOAD_TRIES: '3',
  S3ND_QUEUE_TIMEOUT: '2m',
  S3ND_UPLOAD_BWLIMIT_TOTAL: String(TOTAL_RATE),
};

/** A number in [0, 1) that depends only on its arguments. */
const draw = (...keys) => createHash('sha256').update(keys.join()).digest().readUInt32BE() / 2 ** 32;

const FAULTS = {
  'reset before the store': (call) => call.reset(),
  'reset after the store': (call) => call.ask().then(() => call.reset()),
  stall: (call) => call.stall(),
  'stall after the store': (call) => call.ask().then(() => call.over),
  500: (call) => call.fail(500, 'InternalError'),
  '500 after the store': (call) => call.ask().then(() => call.fail(500, 'InternalError')),
  throttling: (call) => call.fail(503, 'SlowDown'),
  'truncated reply': async (call) => {
    const reply = await call.ask();
    await call.sendPartly(reply, reply.body.length / 2);
    call.socket.end();
  },
};

const tally = (counts, name) => Object.assign(counts, { [name]: (counts[name] ?? 0) + 1 });

/** Returns the ways to start a dip, and to have the present keys expire. */
function injectFaults(proxy, seed, injected, keysFile) {
  const names = Object.keys(FAULTS);
  let [calls, dipEndsAt, linkFreeAt, user] = [0, 0, 0, 'renewed'];
  function expireKeys() {
    user = user === 'test' ? 'renewed' : 'test';
    const { accessKeyId, secretAccessKey } = cephUser(user);
    renameSync(
      makeFile(`[default]\naws_access_key_id=${accessKeyId}\naws_secret_access_key=${secretAccessKey}`).path,
      keysFile,
    );
  }
  proxy.handle = async (call) => {
    if (call.at < dipEndsAt) {
      linkFreeAt = Math.min(
        Math.max(linkFreeAt, call.at) + (call.headers['content-length'] ?? 0) / DIP.rate,
        dipEndsAt,
      );
      await sleep(linkFreeAt - call.at);
    }
    if (call.headers.authorization?.includes(`=${user}-`) === false) return call.fail(400, 'ExpiredToken');
    if (call.key.startsWith('shared/') && call.operation === 'put' && draw(seed, 'slow', ++calls) < 0.3) {
      await call.body();
      await sleep(SLOW_COMMIT_MS);
      return tally(injected, 'slow commit') && call.forward();
    }
    // Multipart uploads are few, and have the most ways to go wrong.
    const chance = ['put', 'ping'].includes(call.operation) ? 0.04 : 0.12;
    const name = names[Math.floor((draw(seed, 'call', ++calls) / chance) * names.length)];
    return name ? tally(injected, name) && FAULTS[name](call) : call.forward();
  };
  expireKeys();
  const dip = () => {
    dipEndsAt = performance.now() + DIP.ms;
  };
  return { expireKeys, dip };
}

/** The log has a key's writes in the order in which they ended. One that failed may still have been committed. */
async function assertKeysInOrder(store, logs, versions, readBacks) {
  const ended = logs.filter(({ task }) => task?.uri.includes('/shared/'));
  const position = new Map(ended.map(({ task }, at) => [Number(task.slug), at]));
  const writerOf = (hash) => position.get(versions.get(hash));
  for (const [index, hash] of readBacks)
    assert.ok(writerOf(hash) >= position.get(index), `upload ${index} was undone by an older one`);
  const lastStored = new Map(ended.flatMap(({ code, task }, at) => (code === 200 ? [[task.uri, at]] : [])));
  for (const [uri, at] of lastStored) {
    const writer = writerOf(hashOf(await store.read(uri.slice(store.uri('').length))));
    assert.ok(writer >= at && ended[writer].task.uri === uri, `${uri} does not end with its last acknowledged version`);
  }
}

/** The open multipart uploads that were not logged as left: empty ones whose id was lost, and those still in completion. */
async function leftOver(store, logs) {
  const warnings = logs.filter(({ msg }) => /may be left/.test(msg));
  const left = [];
  for (const { Key, UploadId } of await store.openUploads()) {
    if (logs.some(({ msg }) => msg.includes(UploadId) && /is not aborted/.test(msg))) continue;
    const { Parts = [] } = await store.s3.listParts({ Bucket: store.bucket, Key, UploadId }).catch(() => ({}));
    if (Parts.length > 0 || !warnings.some(({ msg }) => msg.includes(`${store.uri(Key)} `)))
      left.push({ Key, UploadId, parts: Parts.length });
  }
  return left;
}

function usageOf(pid) {
  const links = readdirSync(`/proc/${pid}/fd`).map((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`);
    } catch {
      return '';
    }
  });
  const rssMiB = Math.round(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024);
  return { rssMiB, descriptors: links.length, files: links.filter((link) => link.startsWith(scratchRoot)).length };
}

/** Resolves with the reply, or with nothing if the client vanishes first. */
function upload(daemon, { path, bytes }, fields, { streamed, vanishAfter }) {
  return new Promise((resolve, reject) => {
    const [method, query, body] = streamed
      ? ['PUT', `?${new URLSearchParams(fields)}`, bytes]
      : ['POST', '', `${new URLSearchParams({ ...fields, file: path })}`];
    const request = http.request(`${daemon.url}/upload${query}`, {
      method,
      agent: false,
      headers: { connection: 'keep-alive' },
    });
    request
      .on('response', (reply) =>
        json(reply)
          .then(resolve, reject)
          .finally(() => request.destroy()),
      )
      .on('error', reject);
    request.end(body);
    if (vanishAfter === undefined) return;
    setTimeout(() => {
      resolve();
      request.destroy();
    }, vanishAfter);
  });
}

/** Throws if any promise of the daemon is broken. Returns what happened. */
export async function faultRun(test, { uploads, clients, seed, largeShare }) {
  const store = await startStore();
  const gateway = await startGateway(test);
  const proxy = await startProxy(test, gateway.url, { record: false });
  const keysFile = makeFile('').path;
  const daemon = await startDaemon(test, {
    ...SETTINGS,
    S3ND_ENDPOINT_URL: proxy.url,
    AWS_SHARED_CREDENTIALS_FILE: keysFile,
  });
  const { pid } = daemon.child;
  await eventually(async () => (await daemon.metric('s3_tcp_conn_warm')) === 27);
  const report = { injected: {}, replies: {}, atStart: usageOf(pid), tenths: [] };
  const { expireKeys, dip } = injectFaults(proxy, seed, report.injected, keysFile);

  const directory = scratch();
  const unanswered = new Set();
  /** Writes of shared keys whose clients vanished. The next upload overwrites each. */
  const cancelled = [];
  const [versions, readBacks] = [new Map(), new Map()];
  async function one(index, overwritten) {
    const roll = (what) => draw(seed, what, index);
    const isShared = overwritten !== undefined || roll('shared') < 0.03;
    const size = roll('large') < largeShare ? 8 * MiB + roll('size') * 3 * MiB : roll('size') ** 4 * 256 * KiB;
    const file = makeFile(Math.floor(size) + (isShared ? 16 : 0), `${index}`, directory);
    const key = isShared ? `shared/${(overwritten ?? index) % SHARED_KEYS}` : `run/${index}`;
    const acceptable = [hashOf(file.bytes)];
    const priority = ['high', 'low'][Math.floor(roll('priority') * 8)] ?? 'normal';
    const how = {
      streamed: roll('stream') < 0.1,
      vanishAfter: roll('vanish') < (isShared ? 0.4 : 0.03) ? roll('when') * clients * 8 : undefined,
    };
    const change = () => {
      appendFileSync(file.path, 'more');
      acceptable.push(hashOf(readFileSync(file.path)));
      tally(report.injected, 'file changed');
    };
    const changing = roll('change') < 0.05 && setTimeout(change, roll('when') * clients * 8);
    const reply = await upload(daemon, file, { uri: store.uri(key), slug: index, priority }, how);
    clearTimeout(changing);
    rmSync(file.path);
    tally(report.replies, reply?.code ?? 'client vanished');
    if (!reply) unanswered.add(`${index}`);
    const stored = reply?.code === 200 ? hashOf(await store.read(key)) : undefined;
    if (isShared) {
      for (const hash of acceptable) versions.set(hash, index);
      if (stored) readBacks.set(index, stored);
      if (!reply) cancelled.push(overwritten ?? index);
      return;
    }
    assert.ok(!stored || acceptable.includes(stored), `${key} was reported stored, but has other bytes`);
    // The store keeps its objects in memory.
    if (size > 32 * KiB) await store.s3.deleteObject({ Bucket: store.bucket, Key: key });
  }

  let [started, finished] = [0, 0];
  let restarting;
  async function client() {
    while (started < uploads) {
      if (cancelled.length > 0) tally(report.injected, 'overwrite after a cancel');
      await one(started++, cancelled.shift());
      if (++finished % (uploads / 10) !== 0) continue;
      const tenth = report.tenths.push(usageOf(pid));
      if (tenth % 2 === 0 && tenth < 10) daemon.child.kill('SIGUSR2') && tally(report.injected, 'worker killed');
      if (tenth % 2 === 1) tally(report.injected, 'keys expired') && expireKeys();
      if (tenth % 3 === 0) tally(report.injected, 'link dipped') && dip();
      if (tenth === 5) restarting = gateway.restart().then(() => tally(report.injected, 'store restarted'));
    }
  }
  await Promise.all(Array.from({ length: clients }, client));
  await restarting;
  proxy.handle = () => {};

  for (const gauge of ['upload_active', 'upload_queued', 'upload_parts_active', 'upload_stream_memory_bytes']) {
    await eventually(async () => (await daemon.metric(gauge)) === 0, 60);
  }
  // A last clean-up request may still hold a sliver of it.
  await eventually(() => isWholeRateFree(daemon, proxy, store), 60);
  // Connections beyond the warm ones go after a minute; each has two descriptors.
  const surplus = async () => 2 * ((await daemon.metric('s3_tcp_conn_active')) - 27);
  await eventually(
    async () => (await surplus()) + report.atStart.descriptors + INCIDENTAL_DESCRIPTORS >= usageOf(pid).descriptors,
  );
  report.atEnd = usageOf(pid);
  assert.equal(report.atEnd.files, 0);

  // The log is in order, so it is whole once it has the last upload.
  await daemon.post({ slug: 'last' });
  await daemon.logged(({ task }) => task?.slug === 'last');
  await assertKeysInOrder(store, daemon.logs, versions, readBacks);
  const answers = {};
  for (const { task } of daemon.logs) if (task?.slug) tally(answers, task.slug);
  for (let index = 0; index < uploads; index++) {
    assert.ok(
      answers[index] === 1 || (unanswered.has(`${index}`) && !answers[index]),
      `upload ${index} ended ${answers[index]} times`,
    );
  }
  assert.deepEqual([daemon.stderr, daemon.child.exitCode], ['', null]);
  await eventually(async () => (await leftOver(store, daemon.logs)).length === 0, 120).catch(async () => {
    const logOf = (Key) => daemon.logs.filter(({ msg, task }) => `${msg} ${task?.uri} `.includes(`${store.uri(Key)} `));
    const left = (await leftOver(store, daemon.logs)).map((upload) => ({ ...upload, log: logOf(upload.Key) }));
    assert.fail(`multipart uploads are left over: ${JSON.stringify({ left, report })}`);
  });
  await store.stop();
  return report;
}

/** A leaked share would keep part of the total from a stream that is alone. */
async function isWholeRateFree(daemon, proxy, store) {
  let pace;
  // The body is not read until the pace has been, so the stream is still sending.
  proxy.next('put', async (call) => {
    pace = await daemon.metric('s3_tcp_conn_pace_bytes');
    await call.forward();
  });
  const { msg } = await daemon.post({ file: makeFile(24 * MiB).path, uri: store.uri('alone'), part_size: '32Mi' });
  assert.equal(msg, 'upload succeeded');
  return pace > (0.99 * TOTAL_RATE) / 8;
}
