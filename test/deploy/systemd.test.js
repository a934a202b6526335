// The shipped units under a real systemd, which is the first process of a container.

import assert from 'node:assert/strict';
import { chmodSync, chownSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { podman, startPodman } from '../support/containers.js';
import { makeFile, makeTree } from '../support/files.js';
import { inCluster } from '../support/migration.js';
import { makePrefix } from '../support/mirror.js';
import { eventually, freePort, fromRoot, runS3nd, succeeded } from '../support/processes.js';
import { store } from '../support/setup.js';
import { untilHolds } from '../support/watcher.js';

const CAMERA_GROUP = 44;

test(
  'both units start, upload under their hardening, come back after a kill, and stop cleanly',
  inCluster,
  async (t) => {
    const [prefix, port, data] = [
      await makePrefix(),
      await freePort(),
      makeTree({ image: 'image', 'kept/first': 'first', 'spool/first': 'first' }),
    ];
    const lines = (settings) =>
      Object.entries(settings)
        .map((pair) => `${pair.join('=')}\n`)
        .join('');
    const settings = makeTree({
      'common.env': lines({
        ...store.env,
        AWS_EC2_METADATA_DISABLED: true,
        S3ND_UPLOAD_BWLIMIT_TOTAL: '"00:00,1G 12:00,2G"',
      }),
      'a.env': lines({ S3ND_PORT: port, S3ND_ALLOWED_ROOTS: '/data' }),
      'watch-kept.env': lines({ SOURCE: '/data/kept', DESTINATION: `${prefix.uri}/kept` }),
      'watch-spool.env': lines({ COMMAND: 'mv', SOURCE: '/data/spool', DESTINATION: `${prefix.uri}/spool` }),
    });
    const [, dropIn] = /```ini\n(.*?)```/s.exec(readFileSync(fromRoot('docs/deploying.md'), 'utf8'));
    const units = makeTree({ 's3nd-watch@spool.service.d/override.conf': dropIn.replace('camera', `${CAMERA_GROUP}`) });
    for (const unit of ['s3nd@.service', 's3nd-watch@.service'])
      makeFile(readFileSync(fromRoot(`docs/deploy/${unit}`)), unit, units);
    chmodSync(data, 0o755);
    chownSync(join(data, 'spool'), 0, CAMERA_GROUP);
    chmodSync(join(data, 'spool'), 0o775);

    const volumes = [`${data}:/data`, `${settings}:/etc/s3nd:ro`, `${units}:/etc/systemd/system`].flatMap((volume) => [
      '-v',
      volume,
    ]);
    // systemd needs SYS_ADMIN for the units' mounts, and can only pass on the capabilities that it has.
    const flags = [
      '--detach',
      '--name=systemd',
      '--network=host',
      '--systemd=always',
      '--cap-add=SYS_ADMIN,LEASE',
      '--security-opt=seccomp=unconfined',
    ];
    await podman('run', ...flags, ...volumes, 'localhost/systemd', '/lib/systemd/systemd');
    t.after(() => startPodman('rm', '--force', '--time=0', 'systemd').done);
    const inside = async (...command) => (await podman('exec', 'systemd', ...command)).trim();
    const show = (unit, property) => inside('systemctl', 'show', '--value', '-p', property, unit);
    const journal = (unit) => inside('journalctl', '--no-pager', '-u', unit);
    await eventually(
      () =>
        show('basic.target', 'ActiveState').then(
          (state) => state === 'active',
          () => false,
        ),
      60,
    );
    assert.equal(await inside('cat', '/proc/1/comm'), 'systemd');

    const all = ['s3nd@a', 's3nd-watch@kept', 's3nd-watch@spool'];
    const expected = { 'kept/first': 'first', 'spool/first': 'first' };
    await inside('systemctl', 'start', ...all);
    for (const round of ['started', 'restarted']) {
      await eventually(
        () =>
          fetch(`http://127.0.0.1:${port}/readyz`).then(
            ({ ok }) => ok,
            () => false,
          ),
        60,
      ).catch(async () => assert.fail(await journal('s3nd@a')));
      const body = new URLSearchParams({ file: '/data/image', uri: `${prefix.uri}/${round}`, slug: round });
      assert.equal((await fetch(`http://127.0.0.1:${port}/upload`, { method: 'POST', body })).status, 200);
      for (const folder of ['kept', 'spool']) makeFile(round, `${folder}/${round}`, data);
      await untilHolds(
        prefix,
        Object.assign(expected, { [round]: 'image', [`kept/${round}`]: round, [`spool/${round}`]: round }),
      );
      await eventually(() => readdirSync(join(data, 'spool')).length === 0).catch(async () =>
        assert.fail(await journal(all[2])),
      );
      for (const unit of all) {
        const pid = await show(unit, 'MainPID');
        const capabilities = unit === 's3nd@a' ? '0+' : '0+10000000';
        assert.match(
          await inside('cat', `/proc/${pid}/status`),
          new RegExp(`^Uid:\\t6\\d{4}\\t.*^CapEff:\\t${capabilities}$.*^NoNewPrivs:\\t1.*^Seccomp:\\t2`, 'ms'),
        );
        assert.match(await inside('cat', `/proc/${pid}/mountinfo`), / \/ ro,/);
        assert.equal(await show(unit, 'NRestarts'), round === 'started' ? '0' : '1');
      }
      if (round === 'started') await inside('systemctl', 'kill', '--signal=KILL', ...all);
      await eventually(async () => (await show('s3nd@a', 'NRestarts')) === '1');
    }

    await inside('systemctl', 'stop', ...all);
    for (const unit of all)
      assert.deepEqual(
        [await show(unit, 'Result'), await show(unit, 'ExecMainStatus')],
        ['success', '0'],
        await journal(unit),
      );
    const { stdout } = succeeded(await runS3nd(['status', '--log', '-'], { input: await journal('s3nd@a') }));
    assert.match(stdout, /^2 bursts on 1 host.*after it had been killed/s);
  },
);
