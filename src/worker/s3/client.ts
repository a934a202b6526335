// Signs each call, sends it on an exchange, and reads the verdict. Retries and deadlines are the main thread's.
import { hash } from 'node:crypto';
import type { Credentials } from '../../config/engine-options.js';
import { VERSION } from '../../package.js';
import { ReplyError } from '../failure.js';
import type { Exchange, Head } from '../http/exchange.js';
import type { Reply } from '../http/reply-parser.js';
import type { Operation, Output, S3Call, Target, WorkerSetup } from '../messages.js';
import { draftListCall, isListCall, readPage } from './listing.js';
import { type Draft, draftObjectCall, isObjectCall, readObjectReply } from './object-requests.js';
import { canonicalQuery, sign } from './signature.js';
import { judge } from './verdict.js';

/** Stores allow 15 minutes, and some less. */
const MAX_SKEW_MS = 5 * 60_000;
const SHA256_OF_NOTHING = hash('sha256', '');

export class S3 {
  credentials: Credentials | 'none' = 'none';
  /** The store's clock less ours. */
  #clockOffset = 0;
  #lastTarget = { url: '', host: '', base: '' };

  constructor(private readonly setup: WorkerSetup) {}

  async send(call: S3Call, exchange: Exchange): Promise<Output<Operation>> {
    if (isObjectCall(call)) {
      const { reply, text, sha256 } = await this.#exchange(call, draftObjectCall(call), exchange);
      const result = readObjectReply(call.operation, reply, text);
      if (sha256) result.PayloadSha256 = sha256;
      return result;
    }
    if (isListCall(call)) return readPage(call, (await this.#exchange(call, draftListCall(call), exchange)).text);
    const { sendThroughSdk } = await import('./sdk.js');
    return sendThroughSdk(call, (draft) => this.#exchange(call, draft, exchange));
  }

  async #exchange(
    call: S3Call,
    draft: Draft,
    exchange: Exchange,
  ): Promise<{ reply: Reply; text: string; sha256?: string }> {
    const { operation, source, hashesPayload, payloadSha256 = 'UNSIGNED-PAYLOAD' } = call;
    const signedAt = Date.now() + this.#clockOffset;
    const signed = (sha256: string) => this.#sign(draft, call.target, sha256, signedAt);
    let sha256: string | undefined;
    const body = await (source && hashesPayload
      ? exchange.runOnBytes(source, (bytes) => signed((sha256 = hash('sha256', bytes))))
      : exchange.run(signed(source ? payloadSha256 : draft.body ? hash('sha256', draft.body) : SHA256_OF_NOTHING)));
    const [reply, text] = [exchange.reply as Reply, body.toString()];
    try {
      judge(operation, reply, text);
    } catch (error) {
      if (error instanceof ReplyError) error.failure.clockSkew = this.#correctClock(error, reply, signedAt);
      throw error;
    }
    return { reply, text, sha256 };
  }

  /** Returns whether the refusal came of a wrong time. A reply to HEAD has no body to name that. */
  #correctClock({ failure }: ReplyError, { status, headers }: Reply, signedAt: number): boolean {
    const theirs = Date.parse(headers.date ?? '');
    const isNamed = failure.store?.code === 'RequestTimeTooSkewed';
    const isOff = Math.abs(theirs - Date.now() - this.#clockOffset) > MAX_SKEW_MS;
    if (!isNamed && !(status === 403 && Math.abs(theirs - signedAt) > MAX_SKEW_MS)) return false;
    if (theirs && (isNamed || isOff)) this.#clockOffset = theirs - Date.now();
    return true;
  }

  #sign(
    { method, path: below, query: fields, headers, body }: Draft,
    { url, region }: Target,
    sha256: string,
    at: number,
  ): Head {
    if (this.#lastTarget.url !== url) {
      const { host, pathname } = new URL(url);
      this.#lastTarget = { url, host, base: pathname.replace(/\/$/, '') };
    }
    const path = this.#lastTarget.base + below || '/';
    const query = canonicalQuery(fields);
    headers.host = this.#lastTarget.host;
    headers['x-amz-content-sha256'] = sha256;
    if (this.setup.requestPayer) headers['x-amz-request-payer'] = 'requester';
    if (this.credentials !== 'none') sign({ method, path, query, headers }, this.credentials, region, at);
    headers['user-agent'] = `s3nd/${VERSION}`;
    return { method, path: query ? `${path}?${query.replace(/=(&|$)/g, '$1')}` : path, headers, body };
  }
}
