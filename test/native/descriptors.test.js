import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { connect } from 'node:net';
import { test } from 'node:test';
import { DescriptorAlarm } from '../../dist/native/descriptors.js';
import { openFileLimit } from '../../dist/native/index.js';
import { makeFile, needs } from '../support/files.js';
import { eventually, startDaemon } from '../support/processes.js';
import { newKey, store } from '../support/setup.js';
import { assertStored, small, times } from '../support/uploads.js';

const LIMIT = 150;
const limiter = makeFile(
  `require('node:child_process').execFileSync('prlimit', ['--pid=' + process.pid, '--nofile=${LIMIT}']);`,
  'limit.cjs',
);

const USERS = {
  async clients(daemon) {
    const clients = await times(LIMIT, () => connect(daemon.port, '127.0.0.1').on('error', () => {}));
    return () => times(LIMIT, (index) => clients[index].destroy());
  },
  async files(daemon) {
    const files = await times(LIMIT, () => ({ file: small.path, uri: newKey().uri }));
    assert.equal((await daemon.json('/burst', { files })).status, 503);
  },
  async connections(daemon) {
    const files = await times(LIMIT / 2, () => ({ file: small.path, uri: newKey().uri }));
    assert.equal((await daemon.json('/burst', { files })).status, 200);
  },
};

for (const [name, useUp] of Object.entries(USERS)) {
  test(
    `when ${name} use the descriptors up, the log gives the remedy and the store is not blamed`,
    needs('prlimit'),
    async (t) => {
      const daemon = await startDaemon(t, { ...store.env, NODE_OPTIONS: `--require=${limiter.path}` });
      const letGo = await useUp(daemon);
      await daemon.logged(
        ({ level, msg }) => level === 'WARN' && /open-file limit is 150; raise it.*LimitNOFILE/.test(msg),
      );
      await letGo?.();
      await eventually(() => daemon.metric('s3_address_healthy').catch(() => {}));
      await assertStored(daemon, small, 1);
    },
  );
}

test('a limit that is lowered from outside shows as soon as the descriptors pile up', needs('prlimit'), () => {
  const limitTo = (soft) => execFileSync('prlimit', ['--pid', `${process.pid}`, `--nofile=${soft}:`]);
  const [alarm, before] = [new DescriptorAlarm(() => {}), openFileLimit()];
  limitTo(1000);
  try {
    const refused = Array.from({ length: 1000 }, (_, fd) => alarm.isAmongLast(fd, 0.25));
    assert.equal(refused.indexOf(true), 750);
  } finally {
    limitTo(before);
  }
});
