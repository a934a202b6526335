import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { signedRequest } from '../../dist/worker/s3/object-requests.js';
import { between, SEEDED, text } from '../support/properties.js';
import { plainClient } from '../support/store.js';

test("a PUT is signed exactly as the SDK's signer signs it", async () => {
  const value = fc.string({ unit: fc.constantFrom(...'ab =,') });
  const property = fc.asyncProperty(
    text,
    value,
    fc.option(text, { nil: undefined }),
    between(0, 4e12),
    async (Key, note, UploadId, time) => {
      const credentials = {
        accessKeyId: 'id',
        secretAccessKey: `secret${time % 3}`,
        sessionToken: time % 2 ? 'token' : undefined,
      };
      const input = { Key, Metadata: { note }, UploadId, PartNumber: 7 };
      const ours = signedRequest(
        {
          operation: 'PutObject',
          source: { length: 1 },
          input,
          target: { url: 'http://127.0.0.1:9/b', region: 'us-east-1' },
        },
        credentials,
        new Date(time),
      );
      const { authorization, 'content-length': _, ...headers } = ours.headers;
      const request = {
        method: 'PUT',
        path: ours.path.split('?')[0],
        query: UploadId ? { partNumber: '7', uploadId: UploadId } : {},
        headers,
      };
      const signer = await plainClient('http://127.0.0.1:9', credentials).config.signer();
      assert.equal(authorization, (await signer.sign(request, { signingDate: new Date(time) })).headers.authorization);
    },
  );
  await fc.assert(property, { ...SEEDED, numRuns: 100 });
});
