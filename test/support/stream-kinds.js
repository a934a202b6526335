// One of each kind of stream that users have.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import http from 'node:http';
import { basename, dirname } from 'node:path';
import * as node from 'node:stream';
import { ZipArchive } from 'archiver';
import { Minipass } from 'minipass';
import v2 from 'readable-stream-2';
import v3 from 'readable-stream-3';
import v4 from 'readable-stream-4';
import streamx from 'streamx';
import * as tar from 'tar';
import tarStream from 'tar-stream';

const CHUNK = 100_000;
const chunksOf = (bytes) =>
  Array.from({ length: Math.ceil(bytes.length / CHUNK) }, (_, at) => bytes.subarray(at * CHUNK, (at + 1) * CHUNK));

/** Gives `bytes`. If it is to stay open, it never ends. */
function readable({ Readable }, { bytes }, staysOpen) {
  const chunks = chunksOf(bytes);
  return new Readable({
    read(done) {
      if (chunks.length > 0 || !staysOpen) this.push(chunks.shift() ?? null);
      if (typeof done === 'function') done();
    },
  });
}

function fed(stream, { bytes }, staysOpen) {
  for (const chunk of chunksOf(bytes)) stream.write(chunk);
  if (!staysOpen) stream.end();
  return stream;
}

export function archive(archiver, { path }, staysOpen) {
  archiver.file(path, { name: 'file' });
  if (!staysOpen) archiver.finalize().catch(() => {});
  return archiver;
}

export async function listen(t, handler) {
  const server = http.createServer(handler).listen(0, '127.0.0.1');
  t.after(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return { server, url: `http://127.0.0.1:${server.address().port}` };
}

const LIBRARIES = { node, 'readable-stream 2': v2, 'readable-stream 3': v3, 'readable-stream 4': v4, streamx };

/** Each takes a file, whether to stay open, and the test. Archives hold the file, and the others give its bytes. */
export const SOURCES = {
  ...Object.fromEntries(
    Object.entries(LIBRARIES).flatMap(([name, library]) => [
      [`${name} readable`, (file, staysOpen) => readable(library, file, staysOpen)],
      [`${name} transform`, (file, staysOpen) => fed(new library.PassThrough(), file, staysOpen)],
    ]),
  ),
  Minipass: (file, staysOpen) => fed(new Minipass(), file, staysOpen),
  file: (file, staysOpen) => (staysOpen ? readable(node, file, true) : createReadStream(file.path)),
  child({ path }, staysOpen, t) {
    const child = spawn('cat', staysOpen ? [path, '-'] : [path], { stdio: ['pipe', 'pipe', 'ignore'] });
    t.after(() => child.kill());
    return child.stdout;
  },
  async 'HTTP response'(file, staysOpen, t) {
    const { url } = await listen(t, (_, response) => fed(response, file, staysOpen));
    return (
      await once(
        http.get(url).on('error', () => {}),
        'response',
      )
    )[0];
  },
  'archiver archive': (file, staysOpen) => archive(new ZipArchive({ store: true }), file, staysOpen),
  'tar archive'({ path }, staysOpen) {
    const pack = new tar.Pack({ cwd: dirname(path) }).add(basename(path));
    return staysOpen ? pack : pack.end();
  },
  'tar-stream archive'({ bytes }, staysOpen) {
    const pack = tarStream.pack();
    pack.entry({ name: 'file' }, bytes, () => staysOpen || pack.finalize()).on('error', () => {});
    return pack;
  },
};

/** Each gives a writable that passes every chunk to `take`, which calls back with an error or with nothing. */
export const DESTINATIONS = {
  ...Object.fromEntries(
    Object.entries(LIBRARIES).map(([name, { Writable }]) => [
      name,
      (take) => new Writable({ write: (chunk, ...rest) => take(chunk, rest.at(-1)) }),
    ]),
  ),
  Minipass(take) {
    const stream = new Minipass();
    return stream.on('data', (chunk) => take(chunk, (error) => error && stream.destroy(error)));
  },
};
