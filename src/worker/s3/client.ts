// The SDK finds credentials, and builds, signs and parses requests. Connections, retries and deadlines are ours.
import { createHash, hash } from 'node:crypto';
import { createRequire } from 'node:module';
import type * as Sdk from '@aws-sdk/client-s3';
import type * as CredentialChain from '@aws-sdk/credential-provider-node';
import type * as Protocols from '@smithy/core/protocols';
import type { Credentials } from '../../config/engine-options.js';
import { percentEncode } from '../../config/s3-uri.js';
import { invalid, messageOf, S3ndError } from '../../errors.js';
import { badReply } from '../failure.js';
import type { Exchange } from '../http/exchange.js';
import type { TlsContext } from '../http/tls-context.js';
import type { Operation, Output, Presigning, S3Call, Target, WorkerSetup } from '../messages.js';
import { isObjectCall, objectPath, objectReply, signedRequest } from './object-requests.js';

// The package bundles a release that runs on Node 20, so the warning about later ones is noise.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

// `import` would first scan all of the SDK's CommonJS for its exports.
const require = createRequire(import.meta.url);
const sdk: typeof Sdk = require('@aws-sdk/client-s3');
const { defaultProvider }: typeof CredentialChain = require('@aws-sdk/credential-provider-node');
const { HttpResponse }: typeof Protocols = require('@smithy/core/protocols');

type HttpRequest = Protocols.HttpRequest;

const MAX_CLIENTS = 64;
const UNUSED_MIDDLEWARE = [
  'addExpectContinueMiddleware',
  'loggerMiddleware',
  'recursionDetectionMiddleware',
  'regionRedirectMiddleware',
];

/** A success without its proof is not a success: a proxy or a web server can say 200 too. */
const PROOF: Partial<Record<Operation, string[]>> = {
  PutObject: ['ETag'],
  UploadPart: ['ETag'],
  // Ceph 16 leaves this ETag empty.
  CompleteMultipartUpload: ['ETag', 'Key'],
  CreateMultipartUpload: ['UploadId'],
  ListObjectsV2: ['IsTruncated'],
};

function pathOf({ path, query }: Pick<HttpRequest, 'path' | 'query'>): string {
  const pairs = Object.entries(query).map(([name, value]) =>
    value === '' || value === null ? percentEncode(name) : `${percentEncode(name)}=${percentEncode(String(value))}`,
  );
  return pairs.length > 0 ? `${path}?${pairs.join('&')}` : path;
}

/** Passed through the SDK to the request handler. */
interface Transport {
  respond(request: HttpRequest): Promise<Protocols.HttpResponse>;
  abortSignal?: never;
}

const requestHandler = {
  handle: async (request: HttpRequest, options?: object) => ({
    response: await (options as Transport).respond(request),
  }),
};

/** Rewrites a request on a bucket as other SDKs send it, which is what stores are tested with. */
function suitEveryStore(request: HttpRequest, operation: Operation): void {
  request.path = request.path.replace(/(.)\/$/, '$1');
  if (operation !== 'DeleteObjects') return;
  const { headers, body } = request;
  delete headers['x-amz-checksum-crc32'];
  delete headers['x-amz-sdk-checksum-algorithm'];
  // MinIO takes nothing else here.
  headers['content-md5'] = createHash('md5').update(body).digest('base64');
}

export class S3 {
  readonly #setup: WorkerSetup;
  readonly #clients = new Map<string, Sdk.S3Client>();
  readonly #chain: () => Promise<Credentials>;
  /** The store's clock less ours, as the SDK last worked it out from a reply. */
  #clockOffset = 0;

  constructor(setup: WorkerSetup, tlsContext: TlsContext) {
    this.#setup = setup;
    const { profile, region, credentials } = setup;
    // The chain gets its own transport: ours reaches only the store.
    const ownHandler = {
      get httpsAgent() {
        return { secureContext: tlsContext.get() };
      },
    };
    this.#chain = credentials
      ? async () => credentials
      : defaultProvider({ profile, clientConfig: { region, requestHandler: ownHandler } });
  }

  readonly credentials = async (): Promise<Credentials> => {
    try {
      return await this.#chain();
    } catch (error) {
      const advice = 'set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or choose a profile';
      throw new S3ndError('CREDENTIALS', `no usable credentials (${advice}): ${messageOf(error)}`);
    }
  };

  async send(call: S3Call, exchange: Exchange): Promise<Output<Operation>> {
    const { operation } = call;
    let received: Buffer | undefined;
    if (isObjectCall(call)) {
      const credentials = await this.credentials();
      const headFor = (bytes?: Uint8Array) => {
        if (bytes) call.payloadSha256 = hash('sha256', bytes);
        return signedRequest(call, credentials, Date.now() + this.#clockOffset);
      };
      received = await (call.source && call.hashesPayload
        ? exchange.runOnBytes(call.source, headFor)
        : exchange.run(headFor()));
      const { reply } = exchange;
      const isProven = !call.source || (reply?.headers.etag && received.length === 0);
      if (reply && reply.status < 300 && isProven) return objectReply(reply.headers);
    }

    const transport: Transport = {
      async respond({ method, path, query, headers, body }) {
        // Any other reply to such a call is handed to the SDK as it came, to parse the error and to correct the clock.
        received ??= await exchange.run({ method, path: pathOf({ path, query }), headers, body });
        return new HttpResponse({
          statusCode: exchange.reply?.status ?? 0,
          headers: { ...exchange.reply?.headers } as Record<string, string>,
          body: received,
        });
      },
    };
    // The table of operations pairs each name with its input; the SDK's types cannot follow that.
    const Command = sdk[`${operation}Command`] as typeof Sdk.GetObjectCommand;
    const command = new Command({
      ...call.input,
      ...(call.source && { ContentLength: 0 }),
    } as Sdk.GetObjectCommandInput);
    if (!('Key' in call.input)) {
      command.middlewareStack.add(
        (next) => (args) => {
          suitEveryStore(args.request as HttpRequest, operation);
          return next(args);
        },
        { step: 'build', priority: 'low' },
      );
    }
    const client = this.#clientFor(call.target);
    client.config.systemClockOffset = this.#clockOffset;
    const output = await client.send(command, transport).finally(() => {
      this.#clockOffset = client.config.systemClockOffset;
    });
    const proof = PROOF[operation];
    if (proof?.every((field) => ((output as object as Record<string, unknown>)[field] ?? '') === '')) {
      throw badReply(`the reply to ${operation} has no ${proof[0]}; is the endpoint an S3 store?`, 200);
    }
    return output;
  }

  async presign({ target, method, key, headers, expiresIn }: Presigning): Promise<string> {
    const url = new URL(target.url);
    const signer = await this.#clientFor(target).config.signer(authScheme(target));
    const request = {
      method,
      protocol: url.protocol,
      hostname: url.hostname,
      path: objectPath(url, key),
      headers: { host: url.host, 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD', ...headers },
    };
    // The payload hash is always signed, but is a header for the user to send only when it is a real one.
    const unsignableHeaders = new Set('x-amz-content-sha256' in headers ? [] : ['x-amz-content-sha256']);
    const unhoistableHeaders = new Set(Object.keys(request.headers));
    const presigner = signer as unknown as { presign(request: object, options: object): Promise<HttpRequest> };
    return url.origin + pathOf(await presigner.presign(request, { expiresIn, unsignableHeaders, unhoistableHeaders }));
  }

  /** By the SDK's own rules, which know the partitions, FIPS, dual stack and which names can be host names. */
  async locateOnAws(bucket: string | undefined, region: string): Promise<Target> {
    try {
      const { config } = new sdk.S3Client({ region, profile: this.#setup.profile });
      const { url } = config.endpointProvider({
        Bucket: bucket,
        Region: await config.region(),
        UseFIPS: await config.useFipsEndpoint(),
        UseDualStack: await config.useDualstackEndpoint(),
      });
      return { url: url.href, region };
    } catch (error) {
      throw invalid(`no AWS endpoint for region ${region}: ${messageOf(error)}`);
    }
  }

  #clientFor(target: Target): Sdk.S3Client {
    const key = `${target.region} ${target.url}`;
    let client = this.#clients.get(key);
    if (client) return client;
    const endpoint = { url: new URL(target.url), properties: { authSchemes: [authScheme(target)] } };
    client = new sdk.S3Client({
      // The SDK takes only a host label here. The region signed for, which may be any text, is the auth scheme's.
      region: 'us-east-1',
      endpoint: endpoint.url.origin,
      endpointProvider: () => endpoint,
      forcePathStyle: true,
      useFipsEndpoint: false,
      useDualstackEndpoint: false,
      disableS3ExpressSessionAuth: true,
      defaultsMode: 'standard',
      credentials: () => this.credentials(),
      // Its default is a trailing checksum in an aws-chunked body, which Ceph and others reject.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      requestHandler,
    });
    for (const name of UNUSED_MIDDLEWARE) client.middlewareStack.remove(name);
    // The signer is placed relative to this one, so it is emptied, not removed.
    client.middlewareStack.add((next) => next, {
      name: 'retryMiddleware',
      step: 'finalizeRequest',
      priority: 'high',
      override: true,
    });
    if (this.#clients.size >= MAX_CLIENTS) this.#clients.clear();
    this.#clients.set(key, client);
    return client;
  }
}

const authScheme = ({ region }: Target) => ({
  name: 'sigv4',
  signingName: 's3',
  signingRegion: region,
  disableDoubleEncoding: true,
  properties: {},
});
