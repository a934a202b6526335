// The SDK builds and parses the rarer calls, and knows AWS's endpoints. It is loaded when first needed.

import type * as Sdk from '@aws-sdk/client-s3';
import type * as Protocols from '@smithy/core/protocols';
import { invalid, messageOf } from '../../errors.js';
import { md5Of } from '../../files/read/hashes.js';
import { requireModule } from '../../package.js';
import { badReply } from '../failure.js';
import type { Reply } from '../http/reply-parser.js';
import type { Operation, Output, S3Call, Target, Tasks } from '../messages.js';
import type { Draft } from './object-requests.js';

// The package bundles a release that runs on Node 20, so the warning about later ones is noise.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

// `import` would first scan all of the SDK's CommonJS for its exports.
const sdk: typeof Sdk = requireModule('@aws-sdk/client-s3');
const { HttpResponse }: typeof Protocols = requireModule('@smithy/core/protocols');

/** Passed through the SDK to the request handler. It signs and sends, and throws unless the call succeeded. */
interface Transport {
  send(draft: Draft): Promise<{ reply: Reply; text: string }>;
  abortSignal?: never;
}

async function draftOf({ method, path, query: { 'x-id': _, ...query }, body }: Protocols.HttpRequest): Promise<Draft> {
  const text = body ? Buffer.from(body).toString() : undefined;
  // MinIO takes no other checksum for DeleteObjects.
  const headers: Draft['headers'] = text
    ? {
        'content-type': 'application/xml',
        'content-md5': Buffer.from(await md5Of(Buffer.from(text)), 'hex').toString('base64'),
      }
    : {};
  return { method, path: path === '/' ? '' : path, query: query as Draft['query'], headers, body: text };
}

/** It only translates: the endpoint, the signature and the retries are ours. */
const client = new sdk.S3Client({
  region: 'us-east-1',
  endpoint: 'http://store.invalid',
  endpointProvider: () => ({ url: new URL('http://store.invalid') }),
  credentials: { accessKeyId: 'unused', secretAccessKey: 'unused' },
  signer: { sign: async (request) => request },
  maxAttempts: 1,
  retryMode: 'standard',
  defaultsMode: 'standard',
  useFipsEndpoint: false,
  useDualstackEndpoint: false,
  disableS3ExpressSessionAuth: true,
  requestChecksumCalculation: 'WHEN_REQUIRED',
  responseChecksumValidation: 'WHEN_REQUIRED',
  requestHandler: {
    async handle(request: Protocols.HttpRequest, transport?: object) {
      const { reply, text } = await (transport as Transport).send(await draftOf(request));
      const headers = { ...reply.headers } as Record<string, string>;
      return { response: new HttpResponse({ statusCode: reply.status, headers, body: Buffer.from(text) }) };
    },
  },
});

export async function sendThroughSdk(
  { operation, input }: S3Call,
  send: Transport['send'],
): Promise<Output<Operation>> {
  // The table of operations pairs each name with its input; the SDK's types cannot follow that.
  const Command = sdk[`${operation}Command`] as typeof sdk.ListBucketsCommand;
  let isAnswered = false;
  const transport: Transport = {
    async send(draft) {
      const answer = await send(draft);
      isAnswered = true;
      return answer;
    },
  };
  try {
    return await client.send(new Command(input as object), transport);
  } catch (error) {
    throw isAnswered ? badReply(`the reply to ${operation} could not be parsed`, 200) : error;
  }
}

/** By the SDK's own rules, which know the partitions, FIPS, dual stack and which names can be host names. */
export function locateOnAws(wish: Tasks['locateOnAws'][0]): Target {
  try {
    return {
      url: new sdk.S3Client({ region: 'us-east-1' }).config.endpointProvider(wish).url.href,
      region: wish.Region,
    };
  } catch (error) {
    throw invalid(`no AWS endpoint for region ${wish.Region}: ${messageOf(error)}`);
  }
}
