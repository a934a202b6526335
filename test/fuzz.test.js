// Every parser takes any text, and either gives a value or refuses with an error of ours. bench/parsers.js times them.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { decodeText, parseAwsFile } from '../dist/config/environment/aws-files.js';
import { isExempt, originOf } from '../dist/config/environment/proxy.js';
import { SETTINGS } from '../dist/config/settings.js';
import { parseGoFlags } from '../dist/config/syntax/go-flags.js';
import { parseTransferSettings, TRANSFER_OPTIONS } from '../dist/config/transfer-options.js';
import { S3ndError } from '../dist/errors.js';
import { createFilter } from '../dist/files/filter/filter.js';
import { parseJson, parseUrlEncoded } from '../dist/server/http/fields.js';
import { HttpError } from '../dist/server/http/http-error.js';
import { prefersProtobuf } from '../dist/server/metrics/protobuf.js';
import { parseDaemonUri } from '../dist/server/uploads/upload-request.js';
import { ReplyError } from '../dist/worker/failure.js';
import { readPage } from '../dist/worker/s3/listing.js';
import { judge } from '../dist/worker/s3/verdict.js';
import { element, textOf } from '../dist/worker/s3/xml.js';
import { holds, text } from './support/properties.js';

const PIECES = [
  ...'%&=+/\\"\'{}[]<>:;,.*?!#-@ \n\r\0\xff\ud800019aKs',
  ...['Mi', 'ms', 'e9', '%2', '%ff', '&#x110000;', '&amp;', 's3://', 'http://', '::1', '__proto__', 'constructor'],
  ...['<Contents>', '</Contents>', '<Key>', '</Key>', '<Error>', '</Error>', '<IsTruncated>true</IsTruncated>'],
];
const junk = fc.string({ unit: fc.constantFrom(...PIECES), size: 'medium' });
const OPTIONS = [...Object.keys(TRANSFER_OPTIONS), 'metadata', 'tag'];

const PARSERS = {
  forms: [(input) => parseUrlEncoded(Buffer.from(input))],
  JSON: [
    (input) => parseJson(Buffer.from(input)),
    (input) => parseJson(Buffer.from(JSON.stringify({ [input]: input }))),
  ],
  URIs: [parseDaemonUri, (input) => parseDaemonUri(`s3://b/${input}`)],
  options: OPTIONS.map((name) => (input) => parseTransferSettings([name], () => input)),
  settings: Object.values(SETTINGS).map(({ parse }) => parse),
  flags: [(input) => parseGoFlags(input.split(' '), { valued: ['a'], switches: ['s'] })],
  'Accept headers': [prefersProtobuf],
  'AWS files': [(input) => parseAwsFile(decodeText(Buffer.from(input)), 'a file')],
  'proxy variables': [
    (input) => originOf(new URL('https://store.test'), { HTTPS_PROXY: input }),
    ...['store.test', '10.0.0.1', '::1'].map((hostname) => (input) => isExempt({ hostname, port: 443 }, input)),
  ],
  filters: [(input) => createFilter({ exclude: [input], include: ['a'] }, { warn() {} }).enters('a/b')],
  "the store's XML": [
    (input) => readPage({ operation: 'ListObjectsV2' }, input),
    (input) => judge('CompleteMultipartUpload', { status: 200, reason: 'OK', headers: {} }, input),
  ],
};

for (const [name, parsers] of Object.entries(PARSERS)) {
  holds(`${name} are parsed or refused, whatever they hold`, junk, (input) => {
    for (const parse of parsers) {
      try {
        parse(input);
      } catch (error) {
        if (![S3ndError, HttpError, ReplyError].some((kind) => error instanceof kind)) throw error;
      }
    }
  });
}

holds('XML gives back the text that was put in', text, (given) =>
  assert.equal(textOf(element('Key', given), 'Key'), given),
);
