// A steady limit on requests, in a real nginx before the store.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { makeFile, makeTree, needs, scratch } from '../support/files.js';
import { countsOf, makePrefix } from '../support/mirror.js';
import { eventually, freePort, start } from '../support/processes.js';
import { store } from '../support/setup.js';

for (const [rate, status] of [
  [15, 503],
  [30, 429],
]) {
  test(
    `at ${rate} requests a second, refused with ${status}, no file fails and few are refused`,
    needs('nginx'),
    async (t) => {
      const [directory, port, count] = [scratch(), await freePort(), 20 * rate];
      const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
        (kind) => `${kind}_temp_path ${kind};`,
      );
      const config = `daemon off; master_process off; pid pid; events {} http { ${temporary.join(' ')}
      log_format brief '$status $msec'; access_log log brief; limit_req_zone $server_port zone=all:1m rate=${rate}r/s;
      server { listen 127.0.0.1:${port}; location / { limit_req zone=all burst=5 nodelay; limit_req_status ${status};
        proxy_set_header Host $http_host; proxy_pass ${store.url}; } } }`;
      const nginx = start('nginx', ['-p', directory, '-e', 'errors', '-c', makeFile(config).path]);
      t.after(() => nginx.child.kill() && nginx.done);
      const url = `http://127.0.0.1:${port}`;
      await eventually(() => fetch(url).catch(() => false));

      const files = Object.fromEntries(Array.from({ length: count }, (_, name) => [name, `${name}`]));
      const prefix = await makePrefix();
      const counts = await countsOf(['cp', '-r', makeTree(files), prefix.uri], {
        ...store.env,
        S3ND_ENDPOINT_URL: url,
      });
      assert.deepEqual([counts, await prefix.read()], [{ uploaded: count }, files]);
      const lines = readFileSync(join(directory, 'log'), 'utf8')
        .trim()
        .split('\n')
        .slice(1)
        .map((line) => line.split(' ').map(Number));
      const refusals = lines.filter(([code]) => code === status).length;
      t.diagnostic(
        `${refusals} refusals for ${count} files, at ${(count / (lines.at(-1)[1] - lines[0][1]) / rate).toFixed(2)} of the rate`,
      );
      assert.ok(refusals < count / 5, `${refusals} refusals`);
    },
  );
}
