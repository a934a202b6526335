// The shipped DaemonSet and Job on a real Kubernetes, whose kubelet runs their pods.

import assert from 'node:assert/strict';
import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import { assertSameBytes, MiB, makeFile } from '../support/files.js';
import { NODE_ADDRESS, startKubernetes } from '../support/kubernetes.js';
import { inCluster, prepareMigration } from '../support/migration.js';
import { fromRoot, runS3nd, succeeded } from '../support/processes.js';
import { newKey, store } from '../support/setup.js';

const shipped = (name) => parse(readFileSync(fromRoot(`docs/deploy/${name}.yaml`), 'utf8'));

test('on Kubernetes', inCluster, async (t) => {
  const { kubectl, attempt, until } = await startKubernetes(t);
  for (const level of ['restricted', 'privileged']) {
    await kubectl('create', 'namespace', level);
    await kubectl(
      'label',
      'namespace',
      level,
      ...['enforce', 'warn'].map((mode) => `pod-security.kubernetes.io/${mode}=${level}`),
    );
  }
  const apply = (namespace, object, ...flags) =>
    attempt(
      ['-n', namespace, 'apply', '--validate=strict', '--warnings-as-errors', ...flags, '-f', '-'],
      JSON.stringify(object),
    );

  await t.test('the Indexed Job is restricted, and copies a bucket though a pod is killed', async (sub) => {
    const job = shipped('shards-job');
    const { folder, untilHeld, assertCopied } = await prepareMigration(sub, job.spec.completions, NODE_ADDRESS);
    const within = (...args) => kubectl('-n', 'restricted', ...args);
    await within('create', 'secret', 'generic', 's3nd-stores', `--from-file=${folder}/config`);
    await within('create', 'configmap', 's3nd-plan', `--from-file=${folder}/plan.json`);
    succeeded(await apply('restricted', job));
    let isHeld = false;
    untilHeld.then(() => (isHeld = true));
    await until(() => isHeld);
    const isShard = (pid) => /JOB_COMPLETION_INDEX=1\0/.test(ifThere(`/proc/${pid}/environ`));
    process.kill(Number(readdirSync('/proc').find(isShard)), 'SIGKILL');
    const status = async () => JSON.parse(await within('get', 'job', job.metadata.name, '-o', 'json')).status;
    await until(async () => (await status()).completionTime);
    assert.deepEqual([(await status()).succeeded, (await status()).failed], [16, 1]);
    const input = await within('logs', '--selector', `job-name=${job.metadata.name}`, '--tail=-1');
    assert.match(succeeded(await runS3nd(['summary', '-'], { input })).stdout, /^16 of 16 shards succeeded/);
    await assertCopied();
    await within('delete', 'job', job.metadata.name, '--cascade=foreground');
  });

  await t.test("the DaemonSet needs more only for the node's network and files, and stores a file", async () => {
    const set = shipped('daemonset');
    const { stderr } = await apply('restricted', set, '--dry-run=server');
    const [, reasons] = /would violate PodSecurity "restricted:latest": (.*)/.exec(stderr);
    assert.deepEqual(reasons.replace(/ \(.*?\)(?=,|$)/g, '').split(', '), [
      'host namespaces',
      'restricted volume types',
    ]);

    const [file, { key, uri }] = [makeFile(MiB), newKey()];
    chmodSync(dirname(file.path), 0o755);
    const { containers, volumes } = set.spec.template.spec;
    volumes[0].hostPath.path = dirname(file.path);
    containers[0].env.find(({ name }) => name === 'S3ND_ENDPOINT_URL').value = store.url;
    const { S3ND_ENDPOINT_URL: _, ...keys } = store.env;
    const secrets = Object.entries({ ...keys, AWS_EC2_METADATA_DISABLED: true, S3ND_AUTH_TOKEN: 'secret' }).map(
      (pair) => `--from-literal=${pair.join('=')}`,
    );
    await kubectl('-n', 'privileged', 'create', 'secret', 'generic', 's3nd', ...secrets);
    succeeded(await apply('privileged', set));
    await until(
      async () =>
        (await kubectl('-n', 'privileged', 'get', 'daemonset', 's3nd', '-o', 'jsonpath={.status.numberReady}')) === '1',
    );
    const request = {
      method: 'POST',
      body: new URLSearchParams({ file: '/data/file.bin', uri }),
      headers: { authorization: 'Bearer secret' },
    };
    assert.equal((await fetch('http://127.0.0.1:15555/upload', request)).status, 200);
    assertSameBytes(await store.read(key), file.bytes);
    await kubectl('-n', 'privileged', 'delete', 'daemonset', 's3nd', '--cascade=foreground');
  });
});

function ifThere(path) {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}
