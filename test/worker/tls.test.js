import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertSameBytes, KiB, longTest, MiB, makeCertificate, makeFile, needs } from '../support/files.js';
import { runS3nd, startDaemon, succeeded } from '../support/processes.js';
import { daemonBehindProxy, newKey, store, throughProxy } from '../support/setup.js';

const small = makeFile(4 * KiB);

longTest(
  'TLS: AWS_CA_BUNDLE and SSL_CERT_FILE add roots, and an untrusted store gets nothing',
  needs('openssl'),
  async (t) => {
    const tls = makeCertificate('IP:127.0.0.1');
    const { proxy, env } = await throughProxy(t, { tls });
    const refused = await (await startDaemon(t, env)).post({ file: small.path, uri: newKey().uri });
    assert.deepEqual([refused.status, proxy.calls.length], [500, 0]);
    assert.match(refused.msg, /self.signed certificate.*AWS_CA_BUNDLE/);
    for (const variable of ['AWS_CA_BUNDLE', 'SSL_CERT_FILE']) {
      const [file, { key, uri }] = [makeFile(7 * MiB), newKey()];
      assert.equal(
        (await (await startDaemon(t, { ...env, [variable]: tls.path })).post({ file: file.path, uri })).status,
        200,
      );
      assertSameBytes(await store.read(key), file.bytes);
    }
    assert.equal(proxy.of('part')[0].headers['x-amz-content-sha256'], 'UNSIGNED-PAYLOAD');
  },
);

longTest('AES-128 is used where the store has it, and another cipher where not', needs('openssl'), async (t) => {
  const certificate = makeCertificate('IP:127.0.0.1');
  const cases = [
    [{}, /^TLS_AES_128/],
    [{ ciphers: 'TLS_AES_256_GCM_SHA384' }, /^TLS_AES_256/],
    [{ maxVersion: 'TLSv1.2' }, /AES128-GCM/],
    [{}, /^TLS_AES_256/, 'system'],
  ];
  for (const [server, cipher, S3ND_TLS_CIPHERS] of cases) {
    const settings = { AWS_CA_BUNDLE: certificate.path, S3ND_WARM_CONNECTIONS: '0', S3ND_TLS_CIPHERS };
    const { daemon, proxy } = await daemonBehindProxy(t, settings, { tls: { ...certificate, ...server } });
    assert.equal((await daemon.post({ file: small.path, uri: newKey().uri })).msg, 'upload succeeded');
    assert.match(proxy.of('put')[0].socket.getCipher().name, cipher);
  }
});

test("a store that the user's own roots do not cover is trusted by the others", needs('openssl'), async (t) => {
  const [tls, other] = [makeCertificate('IP:127.0.0.1'), makeCertificate('DNS:elsewhere.test')];
  const { env } = await throughProxy(t, { tls });
  const { key, uri } = newKey();
  succeeded(
    await runS3nd(['cp', small.path, uri], { env: { ...env, AWS_CA_BUNDLE: other.path, SSL_CERT_FILE: tls.path } }),
  );
  assertSameBytes(await store.read(key), small.bytes);
});
