// An S3 store that takes time to commit, and commits whether or not its client is still there.

const THROTTLE_MS = 15_000;

export const refusal = (status, code, retryAfter) => ({
  status,
  failure: { code: 'STORE_ERROR', message: code, retryable: status >= 500, retryAfter, store: { status, code } },
});

export class SimulatedStore {
  /** By key, the file whose bytes it holds. */
  objects = new Map();
  uploads = new Map();
  /** The keys on which a write landed after a later one. */
  overtaken = [];
  /** The keys of which a PUT arrived while another copy of it was being committed. */
  doubled = [];
  /** The keys that were written before a file that they come after. */
  premature = [];
  /** The keys whose upload was aborted while it was being completed. */
  ruined = [];
  #lastUpload = 0;
  #diskFreeAt = 0;

  slowDowns = 0;
  #allowance = { writes: Infinity, at: 0 };

  constructor(clock, { commitMs, commitRate, writesASecond, writesAtOnce }) {
    Object.assign(this, { clock, commitMs, commitRate, writesASecond, writesAtOnce });
  }

  /** A token bucket, as nginx and Ceph have. */
  #isOverLimit() {
    const { time } = this.clock;
    const writes = Math.min(
      this.#allowance.writes + ((time - this.#allowance.at) * this.writesASecond) / 1000,
      this.writesAtOnce,
    );
    this.#allowance = { writes: writes < 1 ? writes : writes - 1, at: time };
    return writes < 1;
  }

  /** Takes a whole request, and calls `reply` with a status and a value or a failure. */
  serve({ operation, input, source }, address, reply) {
    const { clock } = this;
    const file = source?.file;
    if (file && this.writesASecond && this.#isOverLimit() && ++this.slowDowns) return reply(refusal(503, 'SlowDown'));
    const isFirstWrite = file && file.writes++ === 0;
    if (file && (address.kind === 'failing' || (isFirstWrite && file.isRefused)))
      return reply(refusal(500, 'InternalError'));
    if (isFirstWrite && file.isThrottled) return reply(refusal(503, 'SlowDown', THROTTLE_MS));
    const bytes = source?.length ?? 0;
    this.#diskFreeAt = Math.max(this.#diskFreeAt, clock.time) + (bytes * 1000) / this.commitRate;
    const upload = this.uploads.get(input.UploadId);
    const completed = operation === 'CompleteMultipartUpload' && upload?.parts.get(1)?.file;
    const stall = isFirstWrite ? file.stall : completed && !upload.isCompleting ? 2 * completed.stall : 0;
    if (operation === 'AbortMultipartUpload' && upload?.isCompleting) this.ruined.push(input.Key);
    if (completed && upload.isCompleting) return reply(refusal(500, 'InternalError'));
    if (completed) upload.isCompleting = true;
    const commitsAt = this.#diskFreeAt + this.commitMs * (0.5 + clock.random()) + stall;
    if (operation === 'PutObject' && file.commitsAt > clock.time) this.doubled.push(input.Key);
    if (file) file.commitsAt = commitsAt;
    clock.at(commitsAt, () => reply(this[operation](input, source)));
  }

  #commit(key, file) {
    if (this.objects.get(key)?.order > file.order) this.overtaken.push(key);
    if (file.earlier?.some(({ commits }) => commits === 0)) this.premature.push(key);
    this.objects.set(key, file);
    file.commits++;
    return { status: 200, value: { ETag: 'etag' } };
  }

  PutObject({ Key }, { file }) {
    return this.#commit(Key, file);
  }

  CreateMultipartUpload({ Key }) {
    const UploadId = `${++this.#lastUpload}`;
    this.uploads.set(UploadId, { key: Key, parts: new Map() });
    return { status: 200, value: { UploadId } };
  }

  UploadPart({ UploadId, PartNumber }, source) {
    const parts = this.uploads.get(UploadId)?.parts.set(PartNumber, source);
    return parts ? { status: 200, value: { ETag: 'etag' } } : refusal(404, 'NoSuchUpload');
  }

  CompleteMultipartUpload({ Key, UploadId, Parts }) {
    const sources = Parts.map(({ PartNumber }) => this.uploads.get(UploadId)?.parts.get(PartNumber));
    if (!this.uploads.delete(UploadId)) return refusal(404, 'NoSuchUpload');
    const [{ file }] = sources;
    const end = sources.reduce((at, part) => (part?.file === file && part.start === at ? at + part.length : NaN), 0);
    return this.#commit(Key, end === file.size ? file : { order: file.order });
  }

  AbortMultipartUpload({ UploadId }) {
    return this.uploads.delete(UploadId) ? { status: 204, value: {} } : refusal(404, 'NoSuchUpload');
  }

  /** It keeps no headers, so a completion whose reply was lost cannot be recognised, and is a failure. */
  ListParts() {
    return refusal(403, 'AccessDenied');
  }

  ListObjectsV2() {
    return refusal(403, 'AccessDenied');
  }

  HeadObject() {
    return refusal(403, 'AccessDenied');
  }
}
