import assert from 'node:assert/strict';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { s3blast, sync } from '../support/commands.js';
import { longTest, makeFile, scratch } from '../support/files.js';
import { succeeded } from '../support/processes.js';
import { newKey, store } from '../support/setup.js';

longTest(
  'the endpoint comes from the flag, the variables or the profile, and a broken profile never means AWS',
  async () => {
    const home = scratch();
    mkdirSync(join(home, '.aws'));
    const { accessKeyId, secretAccessKey } = store.credentials;
    const keys = `aws_access_key_id = ${accessKeyId}\naws_secret_access_key = ${secretAccessKey}\n`;
    makeFile(
      ['r2', 'direct', 'colon', 'broken', 'flat'].map((name) => `[${name}]\n${keys}`).join(''),
      '.aws/credentials',
      home,
    );
    const config = `[profile r2]\nregion = auto\nservices = r2\n[services r2]\ns3 =\n  endpoint_url = ${store.url}\n[profile direct]\nEndpoint_URL = ${store.url}
[profile colon]\nregion = auto\nendpoint_url: ${store.url}\n[profile dash]\nendpoint-url = ${store.url}\n[profile broken]\nservices = missing\n[profile flat]\nservices = flat\n[services flat]\ns3 =\nendpoint_url = ${store.url}\n`;
    makeFile(`\ufeff${config.replaceAll('\n', '\r\n')}`, '.aws/config', home);
    // Should one of these go to AWS after all, it gets no further than loopback.
    const base = { HOME: home, S3ND_ENDPOINT_ADDRESSES: '127.0.0.1' };
    const { S3ND_ENDPOINT_URL: _, ...credentials } = store.env;
    const nowhere = 'http://127.0.0.1:9';
    const working = [
      [['--profile', 'r2'], {}],
      [[], { AWS_PROFILE: 'direct' }],
      [[], { AWS_DEFAULT_PROFILE: 'colon' }],
      [[], { ...credentials, AWS_ENDPOINT_URL: store.url }],
      [[], { ...credentials, AWS_ENDPOINT_URL_S3: store.url, AWS_ENDPOINT_URL: nowhere }],
      [['--endpoint-url', store.url], { ...credentials, S3ND_ENDPOINT_URL: nowhere }],
    ];
    const { path } = makeFile('x');
    for (const [args, env] of working)
      assert.deepEqual(succeeded(await sync(path, newKey().key, args, { ...base, ...env })).outcomes, {
        'file.bin': 'uploaded',
      });
    const absent = await sync(path, 'x', ['--profile', 'absent'], { ...base, HOME: scratch() });
    assert.match(absent.stderr, /"absent" is not in/);
    succeeded(await s3blast(['-p', 'r2', path, newKey().uri], base));
    for (const [profile, cause] of [
      ['broken', /\[services missing\]/],
      ['flat', /indented/],
      ['dash', /write it as endpoint_url = URL/],
    ]) {
      const { status, stderr } = await sync(path, 'x', ['--profile', profile], base);
      assert.equal(status, 1);
      assert.match(stderr, cause);
    }
  },
);
