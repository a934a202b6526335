// Objects that the AWS CLI wrote to MinIO. It needs a release from 2025 or later, such as conda-forge's, in TEST_AWS_CLI.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { flipping } from '../support/damage.js';
import { assertSameBytes, KiB, MiB, makeFile, scratch } from '../support/files.js';
import { assertRefused, jsonLines, run, runS3nd, succeeded } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { minio, startStore } from '../support/store.js';

const { TEST_AWS_CLI } = process.env;

describe('what the AWS CLI wrote', { skip: !(minio && TEST_AWS_CLI) && 'needs MinIO and TEST_AWS_CLI' }, async () => {
  const store = await startStore(minio);
  after(() => store.stop());
  const files = { small: makeFile(100 * KiB, 'small'), large: makeFile(17 * MiB, 'large') };
  // No guess would find these parts.
  const config = makeFile('[default]\nregion = us-east-1\ns3 =\n  multipart_chunksize = 5300000\n').path;

  for (const algorithm of ['CRC32', 'CRC32C', 'CRC64NVME', 'SHA1', 'SHA256', undefined]) {
    test(`is checked by its ${algorithm ?? 'ETag'}`, async (t) => {
      const proxy = await startProxy(t, store.url);
      const env = { ...store.env, S3ND_ENDPOINT_URL: proxy.url, AWS_CONFIG_FILE: config };
      for (const [name, { path, bytes }] of Object.entries(files)) {
        const [uri, folder] = [store.uri(`${algorithm}/${name}`), scratch()];
        const aws = [
          '--endpoint-url',
          store.url,
          's3',
          'cp',
          ...(algorithm ? ['--checksum-algorithm', algorithm] : []),
        ];
        const calculation = { AWS_REQUEST_CHECKSUM_CALCULATION: algorithm ? 'when_supported' : 'when_required' };
        succeeded(await run(TEST_AWS_CLI, [...aws, path, `${uri}/f`], { env: { ...env, ...calculation } }));

        proxy.handle = flipping(bytes.length - 5);
        assertRefused(await runS3nd(['sync', uri, folder], { env }), /checksum mismatch/);
        assert.deepEqual(readdirSync(folder), []);
        assertRefused(await runS3nd(['cp', `${uri}/f`, '-'], { env }), /checksum mismatch/);
        proxy.handle = flipping(5, 1);
        const { stdout } = succeeded(await runS3nd(['cp', '--json', `${uri}/f`, folder], { env }));
        assert.equal(jsonLines(stdout)[0].check, algorithm?.toLowerCase() ?? 'etag');
        assertSameBytes(readFileSync(join(folder, 'f')), bytes);
      }
    });
  }
});
