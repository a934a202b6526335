// Times each parser on the worst input known for it, at its limit and at a quarter of that. Linear time gives about 4.
import { parseAwsFile } from '../dist/config/environment/aws-files.js';
import { isExempt } from '../dist/config/environment/proxy.js';
import { parseDuration } from '../dist/config/syntax/units.js';
import { parseTransferSettings } from '../dist/config/transfer-options.js';
import { matchesWildcard } from '../dist/files/filter/wildcard.js';
import { parseJson, parseUrlEncoded } from '../dist/server/http/fields.js';
import { prefersProtobuf } from '../dist/server/metrics/protobuf.js';
import { parseDaemonUri } from '../dist/server/uploads/upload-request.js';
import { ReplyParser } from '../dist/worker/http/reply-parser.js';
import { readPage } from '../dist/worker/s3/listing.js';
import { MiB, round } from './stage.js';

const FORM = 64 * 1024;
const option = (name) => (text) => parseTransferSettings([name], () => text);
const reply = (text) =>
  new ReplyParser('GET', { onHead() {}, onBody() {} }).push(Buffer.from(`HTTP/1.1 200 OK\r\n${text}`));
const listing = (text) => readPage({ operation: 'ListObjectsV2' }, `<IsTruncated>false</IsTruncated>${text}`);
const CASES = {
  'a form that repeats a name': [FORM, 'a&', (text) => parseUrlEncoded(Buffer.from(text))],
  'a form of escapes': [FORM, '%41', (text) => parseUrlEncoded(Buffer.from(`a=${text}`))],
  'JSON with one long string': [8 * MiB, '\\n', (text) => parseJson(Buffer.from(`["${text}"]`))],
  'JSON with many objects': [8 * MiB, '{"a":1},', (text) => parseJson(Buffer.from(`[${text}0]`))],
  'a URI': [FORM, '%2', (text) => parseDaemonUri(`s3://b/${text}`)],
  'a quantity': [FORM, '1', (text) => option('partSize')(`${text}x`)],
  'an option of colons': [FORM, ':', option('partSize')],
  'a duration': [FORM, '1', parseDuration],
  metadata: [FORM, 'a=b,', (text) => option('metadata')(text.split(',').slice(0, -1))],
  'an Accept header': [
    16 * 1024,
    ',',
    (text) => prefersProtobuf(`application/vnd.google.protobuf${text.replaceAll(',', ';')}${text}`),
  ],
  "a reply's headers": [250 * 1024, 'a: b\r\na: c\r\n', reply],
  'a listing': [32 * MiB, '<Contents><Key>a&amp;</Key></Contents>', listing],
  'a listing that is never closed': [32 * MiB, '<Contents <Contentsx', listing],
  'an AWS config file': [MiB, '[a]\n  b =  \n', (text) => parseAwsFile(text, '')],
  NO_PROXY: [FORM, '[:', (text) => isExempt({ hostname: 'a', port: 1 }, text)],
  'a wildcard on the longest key': [FORM, '*a[', (text) => matchesWildcard(text)('a'.repeat(1024))],
};

function milliseconds(bytes, unit, parse) {
  const text = unit.repeat(bytes / unit.length);
  const times = [0, 1, 2].map(() => {
    const start = performance.now();
    try {
      parse(text);
    } catch {
      // A refusal is timed like any other answer.
    }
    return performance.now() - start;
  });
  return Math.min(...times);
}

console.log('\n| input | bytes | ms | times that of a quarter |\n|---|---|---|---|');
for (const [name, [bytes, unit, parse]] of Object.entries(CASES)) {
  const [quarter, whole] = [bytes / 4, bytes].map((size) => milliseconds(size, unit, parse));
  console.log(`| ${name} | ${bytes} | ${round(whole)} | ${round(whole / quarter)} |`);
}
