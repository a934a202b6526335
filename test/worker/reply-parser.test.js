import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { ReplyParser } from '../../dist/worker/http/reply-parser.js';
import { between, holds } from '../support/properties.js';

function parse(text, step = Infinity, method = 'GET') {
  const seen = { body: '', isWhole: false };
  const parser = new ReplyParser(method, {
    onHead: (reply) => Object.assign(seen, reply),
    onBody(chunk) {
      seen.body += chunk.toString('latin1');
    },
  });
  const bytes = Buffer.from(text, 'latin1');
  for (let at = 0; at < bytes.length; at += step) seen.isWhole = parser.push(bytes.subarray(at, at + step));
  return { ...seen, keepsAlive: parser.keepsAlive, endsWithConnection: parser.endsWithConnection };
}

const OK = 'HTTP/1.1 200 OK\r\n';
const piece = fc.string({ unit: fc.constantFrom(...'\r\n0a:;\xff '), minLength: 1 });
const chunked = (pieces) =>
  `${OK}Transfer-Encoding: chunked\r\n\r\n${pieces.map((p) => `${p.length.toString(16)};x\r\n${p}\r\n`).join('')}0\r\nA: b\r\n\r\n`;
const sized = (pieces) => `${OK}Content-Length: ${pieces.join('').length}\r\n\r\n${pieces.join('')}`;
const framing = fc.constantFrom(chunked, sized);

holds('a reply is read whole however it is cut up', framing, fc.array(piece), between(1, 50), (frame, pieces, step) => {
  const { status, body, isWhole, keepsAlive } = parse(`HTTP/1.1 100 Continue\r\n\r\n${frame(pieces)}`, step);
  assert.deepEqual([status, body, isWhole, keepsAlive], [200, pieces.join(''), true, true]);
});

holds(
  'a reply that is cut short is never whole',
  framing,
  fc.array(piece),
  between(1, 30),
  (frame, pieces, missing) => {
    const { isWhole, endsWithConnection } = parse(frame(pieces).slice(0, -missing));
    return !isWhole && !endsWithConnection;
  },
);

holds(
  'damage is refused by name, or parsed',
  framing,
  fc.array(piece),
  between(0, 90),
  piece,
  (frame, pieces, at, junk) => {
    const text = frame(pieces);
    try {
      assert.ok(parse(text.slice(0, at) + junk + text.slice(at)).body.length <= text.length + junk.length);
    } catch (error) {
      assert.match(error.message, /^the reply is not valid HTTP/);
    }
  },
);

test('a connection is kept only where the reply surely ended and the store allows it', () => {
  assert.equal(parse(`${OK}Content-Length: 5\r\n\r\n`, Infinity, 'HEAD').isWhole, true);
  for (const text of [`${sized([])}stray`, `${OK}Connection: close\r\nContent-Length: 0\r\n\r\n`, `${OK}\r\nbody`]) {
    assert.equal(parse(text).keepsAlive, false);
  }
  assert.equal(parse(`${OK}\r\nbody`).endsWithConnection, true);
  assert.throws(() => parse(`${OK}Content-Length: 1\r\nContent-Length: 2\r\n\r\n`), /not one number/);
  assert.throws(() => parse(`${OK}A: ${'b'.repeat(300_000)}`, 1000), /too large/);
});
