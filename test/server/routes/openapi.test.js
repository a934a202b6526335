import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import Ajv from 'ajv';
import { parse } from 'yaml';
import { OPTION_FIELDS } from '../../../dist/server/uploads/upload-request.js';
import { openPage } from '../../support/browser.js';
import { assertSameBytes, longTest, makeFile, needs } from '../../support/files.js';
import { fromRoot, startDaemon } from '../../support/processes.js';
import { daemonBehindProxy, newKey, store } from '../../support/setup.js';

const api = parse(readFileSync(fromRoot('openapi.yaml'), 'utf8'));
const file = makeFile(1000);

longTest('real replies hold to openapi.yaml', async (t) => {
  const settings = { S3ND_UPLOAD_TIMEOUT: '2s', S3ND_ALLOWED_BUCKETS: `${store.bucket},no-such-bucket` };
  const { daemon, proxy } = await daemonBehindProxy(t, settings);
  const faults = {
    denied: (call) => call.fail(403, 'AccessDenied'),
    stalled: (call) => call.stall(),
    reset: async (call) => call.reset(),
  };
  proxy.handle = (call) => faults[call.key.split('/')[0]]?.(call);
  const uris = {
    200: store.uri('fine'),
    400: 's3://',
    403: 's3://other/k',
    404: 's3://no-such-bucket/k',
    500: store.uri('reset'),
    502: store.uri('denied'),
    504: store.uri('stalled'),
  };
  const calls = [
    // A key for each route: writes of one key would wait for each other's stalls.
    ...Object.entries(uris).flatMap(([status, uri]) => [
      ['post', '/upload', status, daemon.post({ file: file.path, uri: `${uri}/post` })],
      ['put', '/upload', status, daemon.put({ uri: `${uri}/put` }, 'body')],
      ['post', '/burst', status, daemon.json('/burst', { files: [{ file: file.path, uri: `${uri}/burst` }] })],
    ]),
    ...['/version', '/healthz', '/readyz'].map((path) => ['get', path, '200', daemon.request(path)]),
  ];
  await Promise.all(calls.map((call) => call.at(-1)));
  const [{ id }] = (await daemon.request('/status')).bursts;
  calls.push(
    ['get', '/status', '200', daemon.request(`/status?burst=${id}`)],
    ['get', '/status', '400', daemon.request('/status?x=1')],
  );
  const ajv = new Ajv({ strict: false });
  for (const [method, path, expected, replying] of calls) {
    const { status, headers, ...body } = await replying;
    assert.equal(String(status), expected, `${method} ${path}: ${body.msg}`);
    const { responses } = api.paths[path][method];
    const described = responses[status] ?? responses.default;
    const valid = ajv.compile({
      ...described.content[headers.get('content-type').split(';')[0]].schema,
      components: api.components,
    });
    assert.ok(valid(body), `${method} ${path} ${status}: ${ajv.errorsText(valid.errors)}`);
    for (const name of Object.keys(described.headers ?? {})) assert.equal(headers.get(name), body.msg);
  }
});

test('openapi.yaml names every option field', () => {
  const { Options, OneUploadOptions } = api.components.schemas;
  assert.deepEqual(
    Object.keys({ ...Options.properties, ...OneUploadOptions.properties }).sort(),
    OPTION_FIELDS.toSorted(),
  );
});

test(
  'an upload can be made from /swagger/ in a browser, with nothing fetched from elsewhere',
  needs('chromium'),
  async (t) => {
    const daemon = await startDaemon(t, store.env);
    const { page, fetched } = await openPage(t);
    await page.goto(`${daemon.url}/swagger`);

    const { key, uri } = newKey();
    const operation = page.locator('#operations-default-uploadFile');
    await operation.locator('.opblock-summary-control').click();
    await operation.getByRole('button', { name: 'Try it out' }).click();
    await operation.locator('[data-property-name=file] input[type=text]').fill(file.path);
    await operation.locator('[data-property-name=uri] input[type=text]').fill(uri);
    // The page takes a field's value over after a pause in the typing.
    await page.waitForTimeout(1000);
    await operation.getByRole('button', { name: 'Execute' }).click();
    assert.match(await operation.locator('.live-responses-table').innerText(), /upload succeeded/);
    assertSameBytes(await store.read(key), file.bytes);
    assert.deepEqual(
      fetched.filter((url) => !url.startsWith(daemon.url) && !url.startsWith('data:')),
      [],
    );
  },
);
