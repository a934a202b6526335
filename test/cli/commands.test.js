import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { COMMANDS } from '../../dist/cli/commands/index.js';
import { hashOf, longTest, MiB, makeCertificate, makeFile, makeTree, needs, scratch } from '../support/files.js';
import { jsonLines, run, runS3nd, succeeded } from '../support/processes.js';
import { newKey, store, throughProxy } from '../support/setup.js';
import { isCeph, needsCeph } from '../support/store.js';

const s3nd = (args, env = store.env) => runS3nd(args, { env });

longTest('every command has help with examples', async () => {
  for (const name of Object.keys(COMMANDS)) {
    assert.match(
      succeeded(await s3nd([name, '--help'], {})).stdout,
      new RegExp(`^Usage: s3nd ${name}.*Examples:.*s3nd ${name}`, 's'),
    );
  }
});

test('ls lists a level, everything, or the buckets', async () => {
  const { key, uri } = newKey();
  for (const name of ['a b+c', 'sub/d']) await store.write(`${key}/${name}`, '12345');
  const level = succeeded(await s3nd(['ls', `${uri}/`])).stdout;
  assert.match(level, new RegExp(`^ +DIR ${uri}/sub/\n\\d{4}-\\S+Z +5 ${uri}/a b\\+c\n$`));
  const all = jsonLines(succeeded(await s3nd(['ls', '-r', '--json', uri])).stdout);
  assert.deepEqual(
    all.map((line) => [line.key, line.size]),
    [
      [`${key}/a b+c`, 5],
      [`${key}/sub/d`, 5],
    ],
  );
  assert.ok(succeeded(await s3nd(['ls'])).stdout.includes(`s3://${store.bucket}\n`));
  assert.equal((await s3nd(['ls', `${uri}/nothing`])).status, 1);
});

test('rm deletes one object or a prefix, and not its neighbours', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { key, uri } = newKey();
  const odd = isCeph ? ['logs/cr\rlf', 'logs/space ', 'logs/<&>', 'logs/\x01'] : [];
  const names = ['logs/a', 'logs/b/c', 'logs-old/a', 'one', ...odd];
  for (const name of names) await store.write(`${key}/${name}`, '');
  assert.match(
    succeeded(await s3nd(['rm', '-r', '--dry-run', `${uri}/logs`], env)).stdout,
    /^DELETED .*logs\/a \(dry run\)$/m,
  );
  assert.equal((await store.keys(key)).length, names.length);
  succeeded(await s3nd(['rm', '--recursive', `${uri}/logs`], env));
  succeeded(await s3nd(['rm', `${uri}/one`], env));
  assert.deepEqual(await store.keys(key), [`${key}/logs-old/a`]);
  assert.match(proxy.of('deleteMany')[0].headers['content-md5'], /==$/);
});

test("an error for one key inside DeleteObjects' 200 is a failure", async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { key, uri } = newKey();
  for (const name of ['a', 'b']) await store.write(`${key}/${name}`, '');
  const body = `<DeleteResult><Error><Key>${key}/b</Key><Code>AccessDenied</Code><Message>no</Message></Error></DeleteResult>`;
  proxy.next('deleteMany', (call) => call.body().then(() => call.send({ body })));
  const { status, stdout, stderr } = await s3nd(['rm', '-r', uri], env);
  assert.equal(status, 1);
  assert.match(stdout + stderr, /1 deleted, 1 failed.*FAILED .*\/b: AccessDenied/s);
});

test('region asks the store, and a store that names another region is followed', async (t) => {
  const { proxy, env } = await throughProxy(t);
  assert.match(succeeded(await s3nd(['region', store.bucket])).stdout, /^(us-east-1|default)\n$/);
  assert.match((await s3nd(['region', 's3://no-such-bucket'])).stderr, /NoSuchBucket/);
  const elsewhere = { 'x-amz-bucket-region': 'eu-north-1' };
  proxy.handle = (call) =>
    call.headers.authorization.includes('/eu-north-1/')
      ? undefined
      : call.fail(400, 'AuthorizationHeaderMalformed', elsewhere);
  const { key, uri } = newKey();
  succeeded(await s3nd(['cp', makeFile('x').path, uri], env));
  assert.equal(String(await store.read(key)), 'x');
});

const mayListenOn443 = process.platform === 'linux' && process.getuid() === 0;
test("with no endpoint it goes to AWS, in the bucket's region", {
  skip: !mayListenOn443 || needs('openssl').skip,
}, async (t) => {
  const hosts = ['us-east-1', 'eu-north-1'].map((region) => `far.s3.${region}.amazonaws.com`);
  const tls = makeCertificate(...hosts.map((host) => `DNS:${host}`));
  // The fixed address keeps every request on this machine.
  const address = `127.44.${process.pid % 250}.3`;
  const { proxy } = await throughProxy(t, { tls, port: 443, addresses: [address] });
  proxy.handle = async (call) => {
    await call.body();
    call.send({
      status: call.headers.host === hosts[1] ? 200 : 301,
      headers: { 'x-amz-bucket-region': 'eu-north-1', etag: '"x"' },
    });
  };
  const env = { ...store.env, S3ND_ENDPOINT_URL: '', S3ND_ENDPOINT_ADDRESSES: address, AWS_CA_BUNDLE: tls.path };
  succeeded(await s3nd(['cp', makeFile('x').path, 's3://far/a/../b'], env));
  assert.deepEqual(
    proxy.calls.map(({ headers, url }) => headers.host + url),
    [`${hosts[0]}/`, `${hosts[1]}/a/../b`],
  );
  assert.match(proxy.calls[1].headers.authorization, /\/eu-north-1\/s3\//);
  assert.equal(succeeded(await s3nd(['region', 'far'], env)).stdout, 'eu-north-1\n');
  assert.ok(succeeded(await s3nd(['presign', 's3://far/k'], env)).stdout.startsWith(`https://${hosts[1]}/k?`));
});

test('presigned URLs work, until they expire and only for the bound content', needsCeph, async () => {
  const { key, uri } = newKey('a b+%é');
  const presign = async (...args) => JSON.parse(succeeded(await s3nd(['presign', '--json', ...args, uri])).stdout);
  const put = async ({ url, headers }, body) => (await fetch(url, { method: 'PUT', headers, body })).status;
  assert.equal(await put(await presign('--method', 'put'), 'first'), 200);
  const { url } = await presign('--expires', '15m');
  assert.deepEqual([await (await fetch(url)).text(), new URL(url).searchParams.get('X-Amz-Expires')], ['first', '900']);

  for (const algorithm of ['sha256', 'md5']) {
    const bound = await presign(`--${algorithm}`, hashOf(algorithm, algorithm));
    assert.deepEqual(
      [await put(bound, 'other'), await put({ url: bound.url }, 'other'), await put(bound, algorithm)],
      [400, 403, 200],
    );
    assert.equal(String(await store.read(key)), algorithm);
  }
  assert.match((await s3nd(['presign', '--expires', '200h', uri])).stderr, /a week/);
});

const peers = {
  rclone: (from, to) => [
    'rclone',
    ['copy', '--s3-upload-cutoff=5M', ...[from, to].map((path) => path.replace('s3://', ':s3:'))],
  ],
  aws: (from, to) => ['aws', ['--endpoint-url', store.url, 's3', 'cp', '--recursive', from, to]],
};
for (const [name, commandFor] of Object.entries(peers)) {
  test(`${name} reads what we wrote, and we read what it wrote`, {
    skip: needsCeph.skip || needs(name).skip,
  }, async () => {
    const names = ['a+b c', '100%', 'q?x=1&y#z', 'd/9\u202fAM 🔭 e\u0301'];
    const tree = makeTree({ ...Object.fromEntries(names.map((file) => [file, file])), large: 12 * MiB, empty: '' });
    const rclone = { RCLONE_S3_PROVIDER: 'Ceph', RCLONE_S3_ENV_AUTH: 'true', RCLONE_S3_ENDPOINT: store.url };
    // Debian's own, where another of the same name comes first on PATH.
    const PATH = existsSync(`/usr/bin/${name}`) ? '/usr/bin:/bin' : process.env.PATH;
    const peer = async (from, to) =>
      succeeded(await run(...commandFor(from, to), { env: { ...store.env, ...rclone, PATH, LANG: 'C.UTF-8' } }));
    const [ours, theirs, copies] = [newKey().uri, newKey().uri, scratch()];
    succeeded(await s3nd(['sync', tree, ours]));
    await peer(ours, join(copies, 'ours'));
    await peer(tree, theirs);
    succeeded(await s3nd(['cp', '-r', theirs, join(copies, 'theirs')]));
    for (const copy of ['ours', 'theirs']) succeeded(await run('diff', ['-r', tree, join(copies, copy)]));
  });
}
