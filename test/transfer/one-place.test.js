// Both ends of a command may be one place.

import assert from 'node:assert/strict';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { longTest, MiB, makeFile, makeTree, scratch } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { makePrefix } from '../support/mirror.js';
import { assertRefused, runS3nd, succeeded } from '../support/processes.js';
import { store, throughProxy } from '../support/setup.js';

const [CLASS, SSE, KEY] = ['storage-class', 'server-side-encryption', 'server-side-encryption-aws-kms-key-id'].map(
  (name) => `x-amz-${name}`,
);
const HAD = {
  [CLASS]: 'STANDARD_IA',
  [SSE]: 'aws:kms',
  [KEY]: 'team-key',
  'x-amz-website-redirect-location': '/there',
};

test('a copy onto itself keeps the class and the encryption that were not to change', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t, { tries: 1 });
  const { uri } = await makePrefix({ a: 'x'.repeat(6 * MiB) });
  proxy.handle = async (call) => {
    if (['put', 'create'].includes(call.operation)) return call.fail(400, 'SeenEnough');
    const reply = await call.ask();
    call.send({ ...reply, headers: { ...reply.headers, ...HAD } });
  };
  for (const way of [{}, { partSize: '5Mi' }, { sourceCredentials: async () => store.credentials }]) {
    for (const [asked, changed] of [
      [{ cacheControl: 'no-cache' }, {}],
      [{ storageClass: 'GLACIER_IR' }, { [CLASS]: 'GLACIER_IR' }],
      [{ sseKmsKeyId: 'other' }, { [KEY]: 'other' }],
      [{ sse: 'AES256' }, { [SSE]: 'AES256', [KEY]: undefined }],
    ]) {
      await assert.rejects(manager.copy(`${uri}/a`, `${uri}/a`, { ...way, ...asked }), /SeenEnough/);
      const { headers } = proxy.calls.findLast(({ operation }) => ['put', 'create'].includes(operation));
      assert.deepEqual(Object.fromEntries(Object.keys(HAD).map((name) => [name, headers[name]])), {
        ...HAD,
        ...changed,
      });
    }
  }
});

longTest('sync and check say when their two ends are one place', async (t) => {
  const [{ uri }, { proxy }] = [await makePrefix({ a: 'x' }), await throughProxy(t)];
  const { accessKeyId, secretAccessKey } = store.credentials;
  const profile = (name, url) =>
    `[profile ${name}]\nendpoint_url = ${url}\naws_access_key_id = ${accessKeyId}\naws_secret_access_key = ${secretAccessKey}\n`;
  const AWS_CONFIG_FILE = makeFile(profile('summit', store.url) + profile('archive', proxy.url)).path;
  for (const command of ['sync', 'check']) {
    const args = [command, '--source-profile', 'summit', '--profile', 'archive', uri, `${uri}/`];
    assertRefused(
      await runS3nd(args, { env: { ...store.env, AWS_CONFIG_FILE } }),
      /are one place.*S3ND_ENDPOINT_URL outranks/,
    );
    assert.match(succeeded(await runS3nd(args, { env: { AWS_CONFIG_FILE } })).stderr, /two endpoints may be one store/);
  }
  const [folder, link] = [makeTree({ a: 'x' }), join(scratch(), 'link')];
  symlinkSync(folder, link);
  for (const ends of [
    [uri, uri],
    [`${uri}/a`, `${uri}/`],
    [folder, link],
  ])
    assertRefused(await runS3nd(['check', ...ends], { env: store.env }), /are one place/);
});
