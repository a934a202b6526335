// A real store for the tests: Ceph or Swift where with-ceph or with-swift has started one, and otherwise the embedded s3rver.
import { randomBytes } from 'node:crypto';
import { createRequire } from 'node:module';
import { sharedEmbedded, startEmbedded } from './embedded-store.js';

// `import` would first scan all of the SDK's CommonJS for its exports.
const { S3 } = createRequire(import.meta.url)('@aws-sdk/client-s3');

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

export const isCeph = Boolean(process.env.TEST_CEPH_URL);
/** For what s3rver lacks: signatures, checksums, listing or aborting parts, and keys that are not file names. */
export const needsCeph = { skip: !isCeph && 'needs Ceph: run under test/support/with-ceph' };

export const isSwift = Boolean(process.env.TEST_SWIFT_URL);
export const needsRealStore = { skip: !isCeph && !isSwift && 'needs Ceph or Swift' };

/** Set under `with-store minio`, for the tests that need a second store. */
export const minio = process.env.TEST_MINIO_URL && {
  url: process.env.TEST_MINIO_URL,
  credentials: { accessKeyId: 'minio-access', secretAccessKey: 'minio-secret' },
};

export const cephUser = (name) => ({ accessKeyId: `${name}-access`, secretAccessKey: `${name}-secret` });

export function plainClient(endpoint, credentials) {
  const client = new S3({
    endpoint,
    credentials,
    region: 'us-east-1',
    forcePathStyle: true,
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
  });
  // s3rver checks the signature of `/bucket/` as if it were `/bucket`.
  const trimSlash = (next) => (args) => {
    if (!args.input.Key) args.request.path = args.request.path.replace(/(.)\/$/, '$1');
    return next(args);
  };
  client.middlewareStack.add(trimSlash, { step: 'build' });
  return client;
}

function findServer() {
  if (isCeph) return { url: process.env.TEST_CEPH_URL, credentials: cephUser('test') };
  const credentials = { accessKeyId: 'test:tester', secretAccessKey: 'test-secret' };
  return isSwift ? { url: process.env.TEST_SWIFT_URL, credentials } : sharedEmbedded();
}

/** A store with a new, empty bucket, and ways to read it that share no code with the product. */
export async function startStore(chosen) {
  const server = await (chosen === 'embedded' ? startEmbedded() : (chosen ?? findServer()));
  const s3 = plainClient(server.url, server.credentials);
  const Bucket = `test-${randomBytes(4).toString('hex')}`;
  await s3.createBucket({ Bucket });

  const store = {
    url: server.url,
    credentials: server.credentials,
    bucket: Bucket,
    s3,
    env: {
      S3ND_ENDPOINT_URL: server.url,
      AWS_ACCESS_KEY_ID: server.credentials.accessKeyId,
      AWS_SECRET_ACCESS_KEY: server.credentials.secretAccessKey,
    },
    uri: (key) => `s3://${Bucket}/${key}`,
    read: async (Key) => Buffer.from(await (await s3.getObject({ Bucket, Key })).Body.transformToByteArray()),
    write: (Key, Body, more) => s3.putObject({ Bucket, Key, Body, ...more }),
    head: (Key) =>
      s3.headObject({ Bucket, Key }).catch((error) => (error.name === 'NotFound' ? undefined : Promise.reject(error))),
    async keys(Prefix = '') {
      const keys = [];
      for (let ContinuationToken, more = true; more; ) {
        const page = await s3.listObjectsV2({ Bucket, Prefix, ContinuationToken, EncodingType: 'url' });
        const decode = page.EncodingType === 'url' ? decodeURIComponent : String;
        keys.push(...(page.Contents ?? []).map(({ Key }) => decode(Key)));
        [ContinuationToken, more] = [page.NextContinuationToken, page.IsTruncated];
      }
      return keys.sort();
    },
    openUploads: async (Prefix = '') => (await s3.listMultipartUploads({ Bucket, Prefix })).Uploads ?? [],
    async stop() {
      s3.destroy();
      await server.stop?.();
    },
  };
  return store;
}
