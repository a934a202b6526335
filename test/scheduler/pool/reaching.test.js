// Proxies, and the bucket in the host name.
import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { test } from 'node:test';
import { isExempt } from '../../../dist/config/environment/proxy.js';
import { assertSameBytes, MiB, makeCertificate, makeFile, needs } from '../../support/files.js';
import { startMock } from '../../support/mock-store.js';
import {
  assertRefused,
  eventually,
  freePort,
  runS3nd,
  start,
  startDaemon,
  succeeded,
} from '../../support/processes.js';
import { newKey, store, throughProxy } from '../../support/setup.js';
import { assertStored, small } from '../../support/uploads.js';

async function startTinyproxy(t) {
  const port = await freePort();
  const config = makeFile(
    `Port ${port}\nListen 127.0.0.1\nAllow 127.0.0.1\nBasicAuth user pass.word\nLogLevel Connect\n`,
  );
  const { child, done } = start('tinyproxy', ['-d', '-c', config.path]);
  const stop = () => child.kill() && done;
  t.after(stop);
  const isListening = () =>
    new Promise((resolve) =>
      connect(port, '127.0.0.1', function () {
        resolve(this.destroy());
      }).on('error', () => resolve(false)),
    );
  await eventually(isListening);
  return { at: (password) => `http://user:${password}@127.0.0.1:${port}`, log: async () => (await stop()).stdout };
}

for (const variable of ['HTTPS_PROXY', 'http_proxy']) {
  test(`${variable} is used, with its password, and never shown with it`, needs('tinyproxy', 'openssl'), async (t) => {
    const tls = variable === 'HTTPS_PROXY' ? makeCertificate('IP:127.0.0.1') : undefined;
    const [{ env: direct }, tinyproxy] = [await throughProxy(t, { tls }), await startTinyproxy(t)];
    const env = { ...direct, AWS_CA_BUNDLE: tls?.path, [variable]: tinyproxy.at('pass%2Eword') };
    const daemon = await startDaemon(t, env);
    await assertStored(daemon, small, 1);
    const large = makeFile(11 * MiB);
    const uri = store.uri(await assertStored(daemon, large, 1));
    assertSameBytes(succeeded(await runS3nd(['cp', uri, '-'], { env })).bytes, large.bytes);
    await daemon.logged(({ msg }) => /through the proxy 127.0.0.1.*hedges/.test(msg));
    const doctor = await runS3nd(['doctor'], { env });
    assert.match(doctor.stdout, /WARN proxy: /);

    const wrong = { ...env, [variable]: tinyproxy.at('mistaken') };
    const refused = await runS3nd(['cp', small.path, newKey().uri], { env: wrong });
    assertRefused(refused, /40[17]/);
    succeeded(await runS3nd(['cp', small.path, newKey().uri], { env: { ...wrong, NO_PROXY: 'a.test, 127.0.0.0/8' } }));
    assert.doesNotMatch(JSON.stringify([daemon.logs, doctor.stdout, refused.stderr]), /pass(\.|%2E)word|mistaken/);
    assert.match(await tinyproxy.log(), tls ? /CONNECT 127.0.0.1/ : /PUT http:\/\/127.0.0.1/);
  });
}

test('NO_PROXY takes names with all under them, ports and networks', () => {
  const exempt = (hostname, entries) => entries.filter((entry) => isExempt({ hostname, port: 443 }, entry));
  const names = ['*', 'example.org', '.example.org', '*.example.org', 'S3.example.org:443'];
  assert.deepEqual(exempt('s3.example.org', [...names, 'ample.org', 'example.org:80', '']), names);
  assert.deepEqual(exempt('10.1.2.3', ['10.0.0.0/8', '10.1.2.3', '2.3', '10.0.0.0/16', '::/0']), [
    '10.0.0.0/8',
    '10.1.2.3',
  ]);
  assert.deepEqual(exempt('::1', ['::1', '[::1]:443', '::2']), ['::1', '[::1]:443']);
});

test('the bucket goes in the host name by a flag, a variable or the profile, where it can', async (t) => {
  const mock = await startMock(t);
  const host = `store.test:${mock.port}`;
  const env = { ...store.env, S3ND_ENDPOINT_URL: `http://${host}`, S3ND_ENDPOINT_ADDRESSES: '127.0.0.1' };
  const profile = { AWS_CONFIG_FILE: makeFile('[default]\ns3 =\n  addressing_style = virtual\n').path };
  const copy = (bucket, more, ...args) =>
    runS3nd(['cp', ...args, small.path, `s3://${bucket}/k`], { env: { ...env, ...more } }).then(succeeded);
  await copy('raw', {}, '--addressing-style', 'virtual');
  await copy('raw', profile);
  const daemon = await startDaemon(t, { ...env, S3ND_ADDRESSING_STYLE: 'virtual' });
  assert.equal((await daemon.post({ file: small.path, uri: 's3://raw/k' })).status, 200);
  await copy('raw', {});
  await copy('Not_A_Host', profile);
  const virtual = `raw.${host}/k`;
  assert.deepEqual(
    mock.writes.map(({ headers, url }) => headers.host + url),
    [virtual, virtual, virtual, `${host}/raw/k`, `${host}/Not_A_Host/k`],
  );
});
