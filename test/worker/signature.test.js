import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { encodeKey } from '../../dist/config/syntax/s3-uri.js';
import { canonicalQuery, sign } from '../../dist/worker/s3/signature.js';
import { between, SEEDED, text } from '../support/properties.js';
import { plainClient } from '../support/store.js';

test("a request is signed exactly as the SDK's signer signs it", async () => {
  const value = fc.string({ unit: fc.constantFrom(...'ab =,') });
  const queries = fc.oneof(
    fc.record({ uploadId: text, partNumber: fc.constant('7') }),
    fc.constantFrom({}, { uploads: '' }),
  );
  const property = fc.asyncProperty(text, value, queries, between(0, 4e12), async (key, note, query, time) => {
    const credentials = {
      accessKeyId: 'id',
      secretAccessKey: `secret${time % 3}`,
      sessionToken: time % 2 ? 'token' : undefined,
    };
    const request = () => ({
      method: 'PUT',
      path: `/b/${encodeKey(key)}`,
      headers: { host: '127.0.0.1:9', 'x-amz-meta-note': note, 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' },
    });
    const ours = { ...request(), query: canonicalQuery(query) };
    sign(ours, credentials, 'us-east-1', time);
    const signer = await plainClient('http://127.0.0.1:9', credentials).config.signer();
    const theirs = await signer.sign({ ...request(), query }, { signingDate: new Date(time) });
    assert.equal(ours.headers.authorization, theirs.headers.authorization);
  });
  await fc.assert(property, { ...SEEDED, numRuns: 100 });
});
