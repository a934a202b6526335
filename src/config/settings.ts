// The daemon's settings. This one table gives the variables, the flags, the help and /version.

import { isAbsolute } from 'node:path';
import { invalid, quote } from '../errors.js';
import { KEEP_ALIVE_INTERVAL, WRITE_BUFFER_SIZE } from './engine-options.js';
import { bitRate, totalLimit } from './syntax/rates.js';
import { isBucketName, parseS3Uri } from './syntax/s3-uri.js';
import { formatDuration, formatQuantity, GiB, KiB, MiB, parseCpuList } from './syntax/units.js';
import * as value from './syntax/values.js';

export interface Setting<Value = unknown> extends value.ValueKind<Value> {
  variable: string;
  /** What holds when it is not given and has no `fallback`. */
  otherwise?: string;
  meaning: string;
}

function factor(text: string): number {
  if (!/^\d+(\.\d+)?$/.test(text) || Number(text) < 1) throw invalid('must be a number, at least 1');
  return Number(text);
}

const matching = (pattern: RegExp, problem: string) => (text: string) => {
  if (!pattern.test(text)) throw invalid(problem);
  return text;
};

function absolutePath(text: string): string {
  if (!isAbsolute(text)) throw invalid(`${quote(text)} is not an absolute path`);
  return text;
}

function bucketName(text: string): string {
  if (!isBucketName(text)) throw invalid(`${quote(text)} is not a bucket name`);
  return text;
}

function portList(text: string): number[] {
  const ports = text.split(',').map((item) => value.integer(0, 65535)(item.trim()));
  return ports.filter((port, index) => port === 0 || ports.indexOf(port) === index);
}

export const SETTINGS = {
  endpoint: {
    variable: 'S3ND_ENDPOINT_URL',
    otherwise: 'required',
    parse: value.httpUrl,
    example: 'https://s3.example.org',
    meaning: 'The store.',
  },
  addressing: {
    variable: 'S3ND_ADDRESSING_STYLE',
    otherwise: "the profile's, or path",
    parse: value.oneOf(['path', 'virtual', 'auto']),
    example: 'virtual',
    meaning: "virtual puts the bucket's name in front of the endpoint's host name.",
  },
  requestPayer: {
    variable: 'S3ND_REQUEST_PAYER',
    otherwise: "the bucket's owner",
    parse: value.oneOf(['requester']),
    example: 'requester',
    meaning: 'requester accepts the charges of a Requester Pays bucket.',
  },
  addresses: {
    variable: 'S3ND_ENDPOINT_ADDRESSES',
    otherwise: 'from DNS',
    parse: value.listOf(value.ipAddress),
    example: '192.0.2.1,192.0.2.2',
    meaning: "The store's addresses. The TLS name and Host stay the URL's.",
  },
  host: {
    variable: 'S3ND_HOST',
    fallback: 'localhost',
    parse: (text: string) => value.withoutBrackets(matching(/^[\w.:%[\]-]*$/, 'not a host name or address')(text)),
    meaning: 'Where to listen. Empty or [::] is every address.',
  },
  ports: {
    variable: 'S3ND_PORT',
    fallback: '15555',
    parse: portList,
    meaning: 'The port to listen on, or a list of ports; 0 takes a free one.',
  },
  queueTimeout: {
    variable: 'S3ND_QUEUE_TIMEOUT',
    fallback: '10s',
    parse: value.duration,
    meaning: 'How long an upload may wait for a slot. Low priority uploads wait without limit.',
  },
  maxParallel: {
    variable: 'S3ND_UPLOAD_MAX_PARALLEL',
    fallback: '100',
    parse: value.integer(1),
    meaning: 'Slots: how many objects upload at once. Those paused for a higher priority do not count.',
  },
  partSize: {
    variable: 'S3ND_UPLOAD_PARTSIZE',
    fallback: '5Mi',
    parse: value.partSize,
    meaning: 'A larger file is sent in parts of this size. auto chooses for each file, from the link and the burst.',
  },
  timeout: {
    variable: 'S3ND_UPLOAD_TIMEOUT',
    fallback: '10s',
    parse: value.positiveDuration,
    meaning: 'Timeout for each try of a request. Time in which other uploads use the link does not count.',
  },
  timeoutFactor: {
    variable: 'S3ND_UPLOAD_TIMEOUT_FACTOR',
    fallback: '1',
    parse: factor,
    meaning: 'Attempt n gets timeout × factor^(n−1).',
  },
  tries: {
    variable: 'S3ND_UPLOAD_TRIES',
    fallback: '1',
    parse: value.integer(1),
    meaning: 'Tries for each request, the first included. A hedge counts as a try.',
  },
  hedging: {
    variable: 'S3ND_HEDGING',
    fallback: 'on',
    ...value.ON_OR_OFF,
    meaning: 'off keeps retries, but sends no second copy of a write that may still succeed.',
  },
  bwlimit: {
    variable: 'S3ND_UPLOAD_BWLIMIT',
    fallback: '0',
    parse: bitRate,
    example: '200M',
    meaning: 'Bits a second for each TCP stream; 0 is no limit.',
  },
  bwlimitTotal: {
    variable: 'S3ND_UPLOAD_BWLIMIT_TOTAL',
    fallback: '0',
    parse: totalLimit,
    example: '4Gi',
    meaning: 'Bits a second for all streams together, or a timetable of such rates; 0 is no limit.',
  },
  writeBufferSize: {
    variable: 'S3ND_UPLOAD_WRITE_BUFFER_SIZE',
    fallback: formatQuantity(WRITE_BUFFER_SIZE),
    parse: value.quantity(KiB, 64 * MiB),
    meaning: 'Bytes written to a socket at once.',
  },
  sendBufferSize: {
    variable: 'S3ND_UPLOAD_SEND_BUFFER_SIZE',
    otherwise: "the kernel's autotuning",
    parse: value.quantity(0, GiB),
    example: '16Mi',
    meaning: 'SO_SNDBUF of each stream. It switches autotuning off, and net.core.wmem_max caps it.',
  },
  checksum: {
    variable: 'S3ND_UPLOAD_CHECKSUM',
    otherwise: 'none on HTTPS, sha256 on HTTP',
    parse: value.checksum,
    example: 'md5',
    meaning: 'none, md5, crc32, crc32c, crc64nvme or sha256: sent as a header for the store to verify.',
  },
  maxConnections: {
    variable: 'S3ND_MAX_CONNECTIONS',
    otherwise: 'max parallel',
    parse: value.integer(1),
    example: '32',
    meaning: 'How many connections send at once. Each part uses a connection.',
  },
  warmConnections: {
    variable: 'S3ND_WARM_CONNECTIONS',
    otherwise: 'max connections, at most 32',
    parse: value.integer(0),
    example: '27',
    meaning: 'Connections opened at start and kept alive; 0 switches that off.',
  },
  keepAliveInterval: {
    variable: 'S3ND_KEEPALIVE_INTERVAL',
    fallback: formatDuration(KEEP_ALIVE_INTERVAL),
    parse: value.positiveDuration,
    meaning: 'Longest time between keep-alives. It is shortened if the store closes idle connections sooner.',
  },
  primeUri: {
    variable: 'S3ND_PRIME_URI',
    otherwise: 'no priming',
    parse: (text: string) => parseS3Uri(text),
    example: 's3://bucket/prime',
    meaning:
      'A prefix where new connections send throwaway data, so that their congestion windows are open for the first burst.',
  },
  congestion: {
    variable: 'S3ND_TCP_CONGESTION',
    otherwise: 'bbr where permitted',
    parse: matching(/^[\w-]{1,15}$/, 'not the name of a congestion control'),
    example: 'bbr',
    meaning: 'TCP_CONGESTION of each stream; system leaves it alone.',
  },
  tlsChoice: {
    variable: 'S3ND_TLS_CIPHERS',
    fallback: 'fast',
    parse: value.oneOf(['fast', 'system']),
    meaning: "fast asks for AES-128-GCM and X25519; system leaves the choice to Node and the host's OpenSSL policy.",
  },
  workers: {
    variable: 'S3ND_WORKERS',
    otherwise: 'one a core, at most 4',
    parse: value.integer(1, 256),
    example: '4',
    meaning: 'Worker threads.',
  },
  workerCpus: {
    variable: 'S3ND_WORKER_CPUS',
    otherwise: 'unpinned',
    parse: parseCpuList,
    example: '2-5,8',
    meaning: 'CPUs to pin the workers to, in turn. Also sets the default number of workers.',
  },
  authToken: {
    variable: 'S3ND_AUTH_TOKEN',
    otherwise: 'no token',
    parse: matching(/^[\x21-\x7e]+$/, 'must be printable ASCII without spaces'),
    example: 'the output of openssl rand -hex 32',
    secret: true,
    meaning: 'The bearer token that /status and the routes that write demand.',
  },
  authTokenFile: {
    variable: 'S3ND_AUTH_TOKEN_FILE',
    otherwise: 'no token',
    parse: (text: string) => text,
    example: '/etc/s3nd/token',
    meaning: 'A file that holds the token.',
  },
  allowedRoots: {
    variable: 'S3ND_ALLOWED_ROOTS',
    otherwise: 'any file',
    parse: value.listOf(absolutePath),
    example: '/data,/scratch',
    meaning: 'The directories whose files may be sent.',
  },
  allowedBuckets: {
    variable: 'S3ND_ALLOWED_BUCKETS',
    otherwise: 'any bucket',
    parse: value.listOf(bucketName),
    example: 'raw,calibration',
    meaning: 'The buckets that may be written.',
  },
  allowedOrigins: {
    variable: 'S3ND_ALLOWED_ORIGINS',
    otherwise: "the daemon's own",
    parse: value.listOf((text) => new URL(value.httpUrl(text)).origin),
    example: 'https://console.example.org',
    meaning: 'Other origins whose pages may write from a browser.',
  },
  maxQueue: {
    variable: 'S3ND_MAX_QUEUE',
    fallback: '5000',
    parse: value.integer(0),
    meaning: 'How many uploads may wait for a slot. Further uploads get 503.',
  },
  maxBurst: {
    variable: 'S3ND_MAX_BURST',
    fallback: '2000',
    parse: value.integer(1),
    meaning: 'How many files one POST /burst may have. A larger burst gets 413.',
  },
  streamMemory: {
    variable: 'S3ND_STREAM_MEMORY',
    fallback: '512Mi',
    parse: value.quantity(32 * MiB),
    meaning: 'Memory for the bodies of all PUT /upload requests together.',
  },
  clientTimeout: {
    variable: 'S3ND_CLIENT_TIMEOUT',
    fallback: '30s',
    parse: value.positiveDuration,
    meaning: 'Timeout for a client to send its headers, its form, or the next bytes of a streamed body.',
  },
  shutdownTimeout: {
    variable: 'S3ND_SHUTDOWN_TIMEOUT',
    fallback: '20s',
    parse: value.duration,
    meaning: 'How long running uploads may finish after SIGTERM.',
  },
  burstDeadline: {
    variable: 'S3ND_BURST_DEADLINE',
    fallback: '7s',
    parse: value.duration,
    meaning: 'A burst that takes longer is marked and counted as late, unless it is of low priority; 0 is no deadline.',
  },
  statusHistory: {
    variable: 'S3ND_STATUS_HISTORY',
    fallback: '5000',
    parse: value.integer(0),
    meaning: 'Uploads, and bursts, that the status page remembers; 0 keeps none.',
  },
} as const satisfies Record<string, Setting>;

export const flagOf = (setting: Setting) => setting.variable.slice('S3ND_'.length).toLowerCase().replaceAll('_', '-');
