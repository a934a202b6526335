// The status page in Chromium.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { openPage } from '../support/browser.js';
import { longTest, makeFile, needs } from '../support/files.js';
import { eventually, fromRoot, start, startDaemon, succeeded } from '../support/processes.js';
import { daemonBehindProxy, newKey, store } from '../support/setup.js';

const inChromium = needs('chromium');
const file = makeFile(1000).path;
const until = (page, selector, text) => page.locator(selector).filter({ hasText: text }).first().waitFor();

/** The number of the waterfall's pixels that have a stage's colour. */
const pixelsOf = (page, stage) =>
  page.locator('#waterfall canvas').evaluate((canvas, index) => {
    const [red, green, blue] = getComputedStyle(document.querySelector(`.stage-${index}`))
      .backgroundColor.match(/\d+/g)
      .map(Number);
    const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((value, at) => at % 4 === 0 && value === red && data[at + 1] === green && data[at + 2] === blue)
      .length;
  }, stage);

test(
  'it says what to do when empty, follows new bursts, keeps text as text, and asks no other host',
  inChromium,
  async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t);
    const { page, fetched, faults } = await openPage(t);
    assert.match(
      (await page.goto(daemon.url)).headers()['content-security-policy'],
      /^default-src 'none'; script-src 'self';/,
    );
    await until(page, '#empty', /No uploads yet.*s3nd send/s);

    const markup = '<img src=x onerror=alert(1)>';
    const escaped = markup.replace('<', '&lt;');
    proxy.next('put', (call) =>
      call
        .body()
        .then(() =>
          call.send({ status: 403, body: `<Error><Code>AccessDenied</Code><Message>${escaped}</Message></Error>` }),
        ),
    );
    await daemon.post({ file: makeFile('x', markup).path, uri: store.uri(markup), slug: markup });
    await daemon.post({ file, uri: newKey().uri, slug: markup });
    for (const selector of ['#bursts', '#burst-name', '#errors .bad']) await until(page, selector, markup);
    await until(page, '#burst-facts', /2 files.*1 failed/);
    await until(page, '#errors', 'rights on the bucket');
    await eventually(async () => (await pixelsOf(page, 2)) > 0);
    assert.deepEqual(
      [await page.locator('img').count(), faults, fetched.filter((url) => !url.startsWith(daemon.url))],
      [0, [], []],
    );

    daemon.child.kill('SIGKILL');
    await until(page, '#problem', 'does not answer');
  },
);

test('by keyboard alone, it takes the token, picks a burst and pages through its files', inChromium, async (t) => {
  const daemon = await startDaemon(t, { ...store.env, S3ND_AUTH_TOKEN: 'secret' });
  for (const [slug, length] of [
    ['older', 100],
    ['newer', 1],
  ]) {
    const files = Array.from({ length }, (_, index) => ({ file, uri: store.uri(`${slug}/${index}`) }));
    await daemon.json('/burst', { slug, files }, { headers: { authorization: 'Bearer secret' } });
  }
  const { page, fetched } = await openPage(t);
  await page.goto(daemon.url);
  const enter = async (token) => {
    await page.locator('#token:focus').waitFor();
    await page.keyboard.type(`${token}\n`);
  };
  const activate = async (text) => {
    await eventually(
      async () =>
        (await page.keyboard.press('Tab')) ??
        page.locator(':is(button, summary):focus').filter({ hasText: text }).count(),
    );
    await page.keyboard.press('Enter');
  };
  await enter('wrong');
  await until(page, '#problem', 'token is wrong');
  await enter('secret');
  await until(page, '#burst-name', 'newer');
  await activate('older');
  await until(page, '#range', 'of 100');
  await activate('Previous');
  await page.keyboard.press('Enter');
  await until(page, '#range', 'Files 1 to 48 ');
  await activate('Next');
  await activate('as a table');
  await until(page, '#rows', /older\/48.*stored.*normal.*127\.0\.0\.1/);
  assert.ok(fetched.every((url) => !url.includes('secret')));
});

test('it fits a phone, and the charts follow the colour scheme', inChromium, async (t) => {
  const daemon = await startDaemon(t, store.env);
  await daemon.post({ file, uri: store.uri('k'.repeat(200)), slug: 's'.repeat(200) });
  await daemon.post({ file: `${file}${'x'.repeat(200)}`, uri: newKey().uri, slug: 's'.repeat(200) });
  const { page } = await openPage(t);
  await page.goto(daemon.url);
  await page.getByText('as a table').click();
  await page.setViewportSize({ width: 340, height: 600 });
  await eventually(() => page.evaluate(() => document.documentElement.scrollWidth <= 340));
  const backgrounds = new Set();
  for (const colorScheme of ['light', 'dark']) {
    await page.emulateMedia({ colorScheme });
    await eventually(async () => (await pixelsOf(page, 2)) > 0);
    backgrounds.add(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
  }
  assert.equal(backgrounds.size, 2);
});

longTest('the demo with --stay prints the address, and goes on sending bursts until it is stopped', async (t) => {
  const { child, done } = start(process.execPath, [fromRoot('test/demo.js'), '--stay']);
  t.after(() => child.kill());
  let said = '';
  child.stdout.on('data', (chunk) => {
    said += chunk;
  });
  const [, url] = await eventually(() => /status page is at (\S+)/.exec(said), 60);
  await eventually(
    async () => (await (await fetch(`${url}status`)).json()).bursts.some(({ slug }) => slug === 'exposure-2'),
    60,
  );
  child.kill();
  succeeded(await done);
});

test(
  'it finds an old burst by its slug or its link, marks it, and tells of a restart and of a proxy',
  inChromium,
  async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_BURST_DEADLINE: '1ms' });
    const send = (slug, priority) =>
      daemon.json('/burst', {
        slug,
        priority,
        files: ['a', 'b'].map((folder) => ({ file, uri: store.uri(`${folder}/image`) })),
      });
    const { burst } = await send('old');
    for (let n = 0; n < 31; n++) await send(`new-${n}`, 'low');
    const { page, faults } = await openPage(t);
    await page.goto(daemon.url);
    await page.getByLabel('Find a slug').fill('old');
    await until(page, '#burst-facts', new RegExp(`^\\d{4}-\\d\\d-\\d\\d .*late.*${burst.id}`));
    await until(page, '#explanation', /The last file was [ab]\/image/);
    await page.getByText('Link to this burst').click();
    await page.waitForURL(`**/?burst=${burst.id}`);
    await until(page, '#bursts', 'new-30');
    await until(page, '#burst-name', 'old');
    assert.deepEqual(faults, []);

    await page.route('**/status?*', (route) =>
      route.fulfill({ status: 502, contentType: 'text/html', body: '<h1>Bad Gateway</h1>' }),
    );
    await until(page, '#problem', /other than the daemon answered, with status 502/);
    await page.unrouteAll();
    daemon.child.kill('SIGKILL');
    await daemon.exited;
    await startDaemon(t, { S3ND_ENDPOINT_URL: proxy.url, S3ND_PORT: `${daemon.port}` });
    await until(page, '#notice', /no credentials.*restarted at.*does not have that burst/);
    assert.doesNotMatch(await page.locator('#addresses').innerText(), /healthy/);
  },
);

test("the list has room for an observatory's slug, whose last digits tell bursts apart", inChromium, async (t) => {
  const daemon = await startDaemon(t, store.env);
  await daemon.post({ file, uri: newKey().uri, slug: 'MC_O_20261228_000123' });
  const { page } = await openPage(t);
  await page.goto(daemon.url);
  await until(page, '#bursts', '000123');
  assert.ok(await page.locator('#bursts b').evaluate((slug) => slug.scrollWidth <= slug.clientWidth));
});
