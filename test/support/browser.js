import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';

/** A page in Chromium that can reach nothing but loopback. It lists what it `fetched`, and its `faults`. */
export async function openPage(test, options) {
  const browser = await chromium.launch({
    executablePath: execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim(),
    args: ['--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
  test.after(() => browser.close());
  const page = await browser.newPage(options);
  const [fetched, faults] = [[], []];
  page.on('request', (request) => fetched.push(request.url()));
  page.on('pageerror', (error) => faults.push(error.stack));
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
  return { page, fetched, faults };
}
