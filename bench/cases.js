// The benchmark's cases: the link, the daemon's settings and the arguments of each.

const limit = (total) => ({ S3ND_UPLOAD_BWLIMIT_TOTAL: total });
const TUNED = { HOST: 'tuned', ...limit('950M') };
const FAST = { HOST: 'tuned', MBIT: '4000', ...limit('3850M') };
const UNTOLD = { HOST: 'tuned', MBIT: '2000' };
/** In a run of five bursts, much of the CPU is V8 compiling, which a daemon that stays up pays only once. */
export const LONG_RUN = ['--bursts=30', '--idle=0.5'];
export const BURSTS = {
  'tuned host': { env: TUNED },
  'tuned host, scraped every 100 ms': { env: TUNED, args: ['--scrape=100'], oursOnly: true },
  'tuned host, with the status page open': { env: TUNED, args: ['--page=1000'], oursOnly: true },
  'tuned host, sizes spread 8 to 1': { env: TUNED, args: ['--spread=8'], oursOnly: true },
  'three daemons on one link': { env: { HOST: 'tuned', ...limit('316M') }, args: ['--daemons=3'], oursOnly: true },
  'stock host': { env: limit('950M') },
  'stock host, no limit given': { env: {} },
  '0.01% loss': { env: { LOSS: '0.0001', ...limit('950M') } },
  'store closes idle connections': { env: { IDLE_CLOSE_MS: '5000', ...limit('950M') }, args: ['--idle=7'] },
  'first burst': { env: limit('950M'), args: ['--idle=6', '--bursts=1'] },
  'first burst, primed': {
    env: { S3ND_PRIME_URI: 's3://bench/prime', ...limit('950M') },
    args: ['--idle=6', '--bursts=1'],
    oursOnly: true,
  },
  'tuned host, one reply stalls': { env: TUNED, args: ['--stalls=1'] },
  'tuned host, 4 Gbit/s, 20 MiB': { env: FAST, args: ['--mib=20'] },
  'tuned host, in one request with after': { env: TUNED, args: ['--after'], oursOnly: true },
  'Ceph behind HAProxy': {
    // At 1 Gbit/s, Ceph and the link together fill two cores.
    env: { HOST: 'tuned', MBIT: '400', ...limit('380M') },
    args: ['--ceph', '--mib=1.6', '--bursts=8', '--idle=1.5'],
    needs: ['radosgw', 'haproxy'],
  },
  '2 Gbit/s, 20 MiB, no settings': { env: UNTOLD, args: ['--mib=20', '--bare'], oursOnly: true },
  'the same, with auto': {
    env: { ...UNTOLD, S3ND_UPLOAD_PARTSIZE: 'auto' },
    args: ['--mib=20', '--bare'],
    oursOnly: true,
  },
  'CPU: 30 bursts': { env: TUNED, args: LONG_RUN, oursOnly: true },
  'CPU: 30 bursts at 4 Gbit/s': { env: FAST, args: [...LONG_RUN, '--mib=20'], oursOnly: true },
  '60 ms, 300 Mbit/s, 1 MiB, no limit': { env: { RTT_MS: '60', MBIT: '300' }, args: ['--mib=1'] },
  '400 ms, 500 Mbit/s, 2 MiB, one stall': {
    env: { RTT_MS: '400', MBIT: '500', S3ND_UPLOAD_TIMEOUT: '10s', ...limit('475M') },
    args: ['--mib=2', '--stalls=1'],
  },
  'the same, primed': {
    env: {
      RTT_MS: '400',
      MBIT: '500',
      S3ND_UPLOAD_TIMEOUT: '10s',
      S3ND_PRIME_URI: 's3://bench/prime',
      ...limit('475M'),
    },
    args: ['--mib=2', '--stalls=1', '--idle=6'],
    oursOnly: true,
  },
};
const OWN_DEFAULTS = {
  S3ND_UPLOAD_MAX_PARALLEL: '100',
  S3ND_UPLOAD_PARTSIZE: '5Mi',
  S3ND_UPLOAD_TIMEOUT: '10s',
  S3ND_QUEUE_TIMEOUT: '10s',
  S3ND_UPLOAD_TRIES: '1',
};
export const TROUBLES = {
  'thin link, default settings': {
    env: { MBIT: '100', RTT_MS: '100', ...OWN_DEFAULTS },
    args: ['--mib=8', '--bursts=2', '--idle=2'],
  },
  'dip to 100 Mbit/s for 15 s': { env: { DIP_MBIT: '100', ...TUNED }, args: ['--dip=15000', '--idle=2', '--bursts=7'] },
  'outage of 1 s': { env: TUNED, args: ['--dip=1000', '--idle=2'] },
  'backlog of 800 MiB': { env: TUNED, args: ['--backlog=800', '--idle=1', '--bursts=3'] },
  'three replies stall': { env: TUNED, args: ['--stalls=3'] },
};
export const MEMORY = {
  'pipe of 300 MiB': ['pipe', '300'],
  'pipe of 3,000 MiB': ['pipe', '3000'],
  'sync of 20,000 files': ['sync', '20000'],
  'sync of 200,000 files': ['sync', '200000'],
};

const NEAR = { RTT_MS: '2', MBIT: '10000' };

export const LONG_TRANSFERS = {
  '200 MiB, with 45 s of 503s': { args: ['outage'] },
  '200 MiB, with 45 s of 503s, at 2 ms': { args: ['outage'], env: NEAR },
  'an upload of 400 MiB, killed': { args: ['crash-up'] },
  'an upload of 400 MiB, killed, at 2 ms': { args: ['crash-up'], env: NEAR },
  'a download of 400 MiB, killed': { args: ['crash-down'] },
  'a download of 400 MiB, killed, at 2 ms': { args: ['crash-down'], env: NEAR },
  'a download of 600 MiB, limited to 100 Mbit/s': { args: ['limit-large'] },
  'a download of 8,000 files, limited to 20 Mbit/s': { args: ['limit-small'] },
  'memory of a copy of 4 GiB': { args: ['copy-memory', '4'] },
  'memory of a copy of 300 GiB': { args: ['copy-memory', '300'] },
  'memory of a copy of 5,000 GiB': { args: ['copy-memory', '5000'] },
};

const [LARGE, MEDIUM, SMALL] = [
  { files: 1, size: 2 ** 28 },
  { files: 500, size: 2 ** 20 },
  { files: 5000, size: 4096 },
];
export const RACES = {
  'one of 256 MiB, up': { ...LARGE, kind: 'up' },
  'one of 256 MiB, down': { ...LARGE, kind: 'down' },
  'one of 256 MiB, between stores': { ...LARGE, kind: 'copy' },
  '500 of 1 MiB, up': { ...MEDIUM, kind: 'up' },
  '500 of 1 MiB, down': { ...MEDIUM, kind: 'down' },
  '5,000 of 4 KiB, up': { ...SMALL, kind: 'up' },
  '5,000 of 4 KiB, down': { ...SMALL, kind: 'down' },
  '5,000 of 4 KiB, an unchanged sync': { ...SMALL, kind: 'resync' },
};
