// The baseline: POST /upload on the SDK and lib-storage as they come, with only the part size set.
import { createReadStream } from 'node:fs';
import { S3Client } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import express from 'express';
import { parseQuantity } from '../dist/config/syntax/units.js';

const { S3ND_ENDPOINT_URL, S3ND_UPLOAD_PARTSIZE, S3ND_HOST, S3ND_PORT } = process.env;
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
const client = new S3Client({ endpoint: S3ND_ENDPOINT_URL, forcePathStyle: true });

express()
  .get('/version', (_request, response) => response.json({}))
  .post('/upload', express.urlencoded(), async ({ body }, response) => {
    const [, Bucket, Key] = /^s3:\/\/([^/]+)\/(.+)$/.exec(body.uri);
    const params = { Bucket, Key, Body: createReadStream(body.file) };
    await new Upload({ client, params, partSize: parseQuantity(S3ND_UPLOAD_PARTSIZE) }).done();
    response.json({});
  })
  .listen(Number(S3ND_PORT), S3ND_HOST);
