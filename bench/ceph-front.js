// Puts TLS in front of the gateway that with-ceph has started, and makes the bucket `bench` there.
//
//   with-ceph node ceph-front.js ADDRESS PORT KEY_PEM CERT_PEM
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { createServer } from 'node:tls';
import { cephUser, plainClient } from '../test/support/store.js';

const [address, port, keyFile, certFile] = process.argv.slice(2);
const gateway = new URL(process.env.TEST_CEPH_URL);
await plainClient(gateway.origin, cephUser('test')).createBucket({ Bucket: 'bench' });
createServer({ key: readFileSync(keyFile), cert: readFileSync(certFile), noDelay: true }, (client) =>
  pipeline(client, connect({ host: gateway.hostname, port: gateway.port, noDelay: true }), client, () => {}),
).listen(Number(port), address, 4096, () => console.log('listening'));
