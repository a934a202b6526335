import assert from 'node:assert/strict';
import fc from 'fast-check';
import { encodeKey } from '../../../dist/config/syntax/s3-uri.js';
import { parseJson, parseUrlEncoded } from '../../../dist/server/http/fields.js';
import { parseDaemonUri } from '../../../dist/server/uploads/upload-request.js';
import { holds, text } from '../../support/properties.js';

holds('an encoded key is decoded exactly once', text, (key) => parseDaemonUri(`s3://b/${encodeKey(key)}`).key === key);

holds('a form gives back what was encoded', text, text, (file, uri) => {
  assert.deepEqual(Object.fromEntries(parseUrlEncoded(Buffer.from(String(new URLSearchParams({ file, uri }))))), {
    file,
    uri,
  });
});

holds('JSON without repeated names is taken as it is', fc.json(), (json) =>
  assert.deepEqual(parseJson(Buffer.from(json)), JSON.parse(json)),
);
