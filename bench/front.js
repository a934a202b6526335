// Has HAProxy or nginx end TLS, as they do before most real stores. Behind it is the gateway that with-ceph has started,
// or else the sink.
//
//   node front.js haproxy|nginx ADDRESS PORT KEY_PEM CERT_PEM
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { beside } from './stage.js';

const SINK = '127.0.0.1:9001';
const [kind, address, port, keyFile, certFile] = process.argv.slice(2);
const { TEST_CEPH_URL } = process.env;
const behind = TEST_CEPH_URL ? new URL(TEST_CEPH_URL).host : SINK;

function fileOf(name, ...lines) {
  const path = join(dirname(keyFile), name);
  writeFileSync(path, `${lines.join('\n')}\n`);
  return path;
}

const ARGUMENTS = {
  haproxy: () => [
    '-db',
    '-f',
    fileOf(
      'haproxy.cfg',
      'global\n maxconn 2000',
      'listen s3\n mode http',
      ...['connect 5s', 'client 50s', 'server 50s'].map((limit) => ` timeout ${limit}`),
      ` bind ${address}:${port} ssl crt ${fileOf('bundle.pem', readFileSync(certFile), readFileSync(keyFile))}`,
      ` server gateway ${behind}`,
    ),
  ],
  nginx: () => [
    '-c',
    fileOf(
      'nginx.conf',
      `daemon off; user root; worker_processes 2; error_log stderr; pid ${fileOf('nginx.pid')}; events {}`,
      `http { access_log off; upstream gateway { server ${behind}; keepalive 64; }`,
      `server { listen ${address}:${port} ssl; ssl_certificate ${certFile}; ssl_certificate_key ${keyFile};`,
      'client_max_body_size 0; proxy_request_buffering off; proxy_http_version 1.1;',
      'proxy_set_header Host $http_host; proxy_set_header Connection "";',
      'location / { proxy_pass http://gateway; } } }',
    ),
  ],
};

if (TEST_CEPH_URL) {
  const { cephUser, plainClient } = await import('../test/support/store.js');
  await plainClient(TEST_CEPH_URL, cephUser('test')).createBucket({ Bucket: 'bench' });
} else await once(spawn(process.execPath, [beside('sink.js'), ...SINK.split(':')]).stdout, 'data');

// long-haul ends all that runs at the far end.
spawn(kind, ARGUMENTS[kind](), { stdio: ['ignore', 'ignore', 'inherit'] }).on('exit', () => process.exit(1));
const isListening = () => {
  const probe = connect(port, address);
  return once(probe, 'connect').then(
    () => probe.destroy(),
    () => false,
  );
};
while (!(await isListening())) await sleep(50);
console.log('listening');
