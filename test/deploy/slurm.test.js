// The shipped job file on a real Slurm of one node.

import assert from 'node:assert/strict';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { makeFile, scratch } from '../support/files.js';
import { inCluster, prepareMigration, startServer } from '../support/migration.js';
import { assertRefused, eventually, fromRoot, run, S3ND, succeeded } from '../support/processes.js';

const SHARDS = 4;

async function startSlurm(t) {
  const work = scratch();
  const socket = join(work, 'munge.socket');
  const settings = {
    ClusterName: 'test',
    SlurmctldHost: 'localhost(127.0.0.1)',
    SlurmUser: 'root',
    AuthInfo: `socket=${socket}`,
    StateSaveLocation: scratch(),
    SlurmdSpoolDir: scratch(),
    SlurmctldPidFile: join(work, 'slurmctld.pid'),
    SlurmdPidFile: join(work, 'slurmd.pid'),
    ProctrackType: 'proctrack/linuxproc',
    MpiDefault: 'none',
    SelectType: 'select/cons_tres',
    SelectTypeParameters: 'CR_CPU_Memory',
    SlurmdParameters: 'config_overrides',
    SchedulerParameters: 'sched_interval=1,batch_sched_delay=0',
    // It is said to have room for all the tasks at once.
    NodeName: `localhost NodeAddr=127.0.0.1 CPUs=${2 * SHARDS} RealMemory=${1024 * SHARDS}`,
    PartitionName: 'all Nodes=localhost Default=YES',
  };
  const env = {
    SLURM_CONF: makeFile(
      Object.entries(settings)
        .map((pair) => `${pair.join('=')}\n`)
        .join(''),
      'slurm.conf',
      work,
    ).path,
  };
  const files = Object.entries({
    'key-file': makeFile(128).path,
    'pid-file': join(work, 'munged.pid'),
    'seed-file': join(work, 'seed'),
    socket,
  });
  startServer(t, 'munged', ['--foreground', '--force', ...files.map(([name, path]) => `--${name}=${path}`)]);
  await eventually(() => existsSync(socket));
  const logs = ['slurmctld', 'slurmd'].map((daemon) => startServer(t, daemon, ['-D'], env).log);
  await eventually(async () => /idle$/m.test((await run('sinfo', ['-h', '-o', '%T'], { env })).stdout), 60).catch(() =>
    assert.fail(logs.map((log) => readFileSync(log)).join('\n')),
  );
  return env;
}

test(
  'a job array copies a bucket from Ceph to MinIO, though one task is killed, and another finds them equal',
  inCluster,
  async (t) => {
    const [slurm, { folder, env, untilHeld, assertCopied }] = [await startSlurm(t), await prepareMigration(t, SHARDS)];
    const bin = scratch();
    writeFileSync(join(bin, 's3nd'), `#!/bin/sh\nexec ${process.execPath} ${S3ND} "$@"\n`, { mode: 0o755 });
    const options = { cwd: folder, env: { ...slurm, ...env, PATH: `${bin}:${process.env.PATH}` } };
    const shell = async (command, ...args) => succeeded(await run(command, args, options)).stdout.trim();
    const operands = [
      '--source-profile',
      'old',
      '--profile',
      'new',
      '--shard-plan',
      'plan.json',
      's3://survey',
      's3://survey',
    ];
    const submit = (verb) =>
      shell(
        'sbatch',
        '--parsable',
        `--array=0-${SHARDS - 1}`,
        '--job-name',
        verb,
        fromRoot('docs/deploy/shards.sbatch'),
        verb,
        ...operands,
      );
    const untilDone = () => eventually(async () => (await shell('squeue', '-h')) === '', 120);
    const summaryOf = (verb) => run('sh', ['-c', `s3nd summary ${verb}-*.json`], options);

    const task = `${await submit('sync')}_1`;
    await untilHeld;
    const [, job] = /^JobId=(\d+)/.exec(await shell('scontrol', 'show', 'job', task));
    const pids = (await shell('scontrol', 'listpids', job)).match(/^\d+/gm);
    process.kill(Number(pids.find((pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(S3ND))), 'SIGKILL');
    await eventually(
      async () => /JobState=PENDING.*Restarts=1/s.test(await shell('scontrol', 'show', 'job', task)),
      60,
    );
    assertRefused(await summaryOf('sync'), /shard 1: it began and has not ended/);
    // Slurm would let a requeued task wait for two minutes.
    await shell('scontrol', 'update', `JobId=${task}`, 'StartTime=now');
    await untilDone();
    assert.match(succeeded(await summaryOf('sync')).stdout, /^4 of 4 shards succeeded/);

    await submit('check');
    await untilDone();
    assert.match(succeeded(await summaryOf('check')).stdout, /^4 of 4 shards succeeded: 160 matched, 0 failed;/);
    await assertCopied();
  },
);
