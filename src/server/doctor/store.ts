// Checks of the way to the store. They only read.

import { Aborter } from '../../abort.js';
import { type DaemonConfig, daemonEngineOptions } from '../../config/daemon-config.js';
import { triesOf } from '../../config/engine-options.js';
import { describeProxy } from '../../config/environment/proxy.js';
import { isServerFault } from '../../config/stores.js';
import { asS3ndError, messageOf, StoreError } from '../../errors.js';
import { Engine } from '../../transfer/engine/engine.js';
import type { Job } from '../../transfer/engine/job.js';
import { type Finding, fail, ok, warn } from './finding.js';
import { checkBuffers, checkPartSize } from './host.js';

const TIMEOUT = 5000;
const POLICY = triesOf(1, TIMEOUT);
/** Stores refuse signatures beyond 15 minutes. The daemon corrects for that, but at the cost of a resend. */
const CLOCK_LIMITS = { warn: 60, fail: 15 * 60 };
const BAD_CREDENTIALS = ['InvalidAccessKeyId', 'SignatureDoesNotMatch', 'ExpiredToken', 'InvalidToken'];

function checkClock(date: string | undefined): Finding {
  const seconds = Math.round((Date.now() - Date.parse(date ?? '')) / 1000);
  if (Number.isNaN(seconds)) return ok('clock', 'the store does not tell its time');
  const detail = `${Math.abs(seconds)} s ${seconds < 0 ? 'behind' : 'ahead of'} the store's`;
  if (Math.abs(seconds) < CLOCK_LIMITS.warn) return ok('clock', detail);
  const finding = Math.abs(seconds) < CLOCK_LIMITS.fail ? warn : fail;
  return finding('clock', detail, 'synchronise it: timedatectl set-ntp true');
}

async function checkConnection({ scheduler }: Engine, config: DaemonConfig): Promise<Finding[]> {
  const { endpoint } = config;
  const reach = 'check S3ND_ENDPOINT_URL, S3ND_ENDPOINT_ADDRESSES and any firewall';
  try {
    const reply = await scheduler.ping(endpoint, AbortSignal.timeout(2 * TIMEOUT));
    if (!reply) return [fail('store', `${endpoint} accepts a connection but does not answer`, reach)];
    const { rtt } = scheduler.core.path;
    return [
      isServerFault(reply.status)
        ? fail('store', `${endpoint} answers ${reply.status}`, "tell the store's operator")
        : ok('store', `${endpoint} answers, ${rtt.toFixed(1)} ms away`),
      ok(
        'TLS trust',
        endpoint.startsWith('https:') ? 'the certificate is trusted' : 'plain HTTP, so there is no certificate',
      ),
      checkBuffers(config, Math.max(rtt, 0.1)),
      ...checkPartSize(config, rtt),
      checkClock(reply.date),
    ];
  } catch (error) {
    const fix = "point AWS_CA_BUNDLE at the CA's certificate, and use a host name that the store's certificate lists";
    const why = messageOf(error);
    return [/CERT|UNABLE_TO_VERIFY/.test(why) ? fail('TLS trust', why, fix) : fail('store', why, reach)];
  }
}

/** A listing rather than a HEAD, whose refusal would not say why. */
async function checkAccess(job: Job, Bucket: string | undefined): Promise<Finding[]> {
  const accepted = ok('credentials', 'accepted by the store');
  try {
    await (Bucket ? job.send('ListObjectsV2', { Bucket }) : job.send('ListBuckets', {}));
    return Bucket ? [accepted, ok('bucket', `${Bucket} exists and can be listed`)] : [accepted];
  } catch (error) {
    const code = error instanceof StoreError ? error.storeCode : '';
    const detail = messageOf(error);
    if (BAD_CREDENTIALS.includes(code))
      return [fail('credentials', detail, 'correct AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the profile')];
    if (code === 'NoSuchBucket')
      return [ok('credentials', 'found'), fail('bucket', detail, `create ${Bucket}, or correct its name`)];
    if (code !== 'AccessDenied')
      return [fail(Bucket ? 'bucket' : 'credentials', detail, "check AWS_REGION, and the store's own log")];
    const denied = warn(
      'bucket',
      `${Bucket} cannot be listed: ${detail}`,
      'none if these credentials may only write; else grant s3:ListBucket',
    );
    return [ok('credentials', 'found'), ...(Bucket ? [denied] : [])];
  }
}

export async function checkStore(config: DaemonConfig, bucket: string | undefined): Promise<Finding[]> {
  let engine: Engine;
  try {
    // Without the socket options, whose faults the host's checks report.
    const untuned = {
      congestion: 'system',
      sendBufferSize: undefined,
      streamRate: Infinity,
      totalRate: Infinity,
      totalLimit: 0,
    };
    const small = { workers: 1, workerCpus: undefined, warmConnections: 0, connectTimeout: TIMEOUT };
    engine = new Engine({ ...(await daemonEngineOptions(config)), ...untuned, ...small }, { warn() {} });
  } catch (error) {
    const isTrust = /AWS_CA_BUNDLE|SSL_CERT_FILE|CA bundle/.test(messageOf(error));
    const check = isTrust ? 'TLS trust' : /_PROXY/.test(messageOf(error)) ? 'proxy' : 'credentials';
    return [fail(check, messageOf(error), 'correct that file, or the variable that names it')];
  }
  try {
    const unstarted = await engine.host.workers.startAll().catch(asS3ndError);
    if (unstarted) return [fail('workers', unstarted.message, 'correct S3ND_WORKER_CPUS or S3ND_WORKERS')];
    const findings = await checkConnection(engine, config);
    const { proxy } = engine.scheduler.pool(config.endpoint).origin;
    if (proxy) findings.push(warn('proxy', describeProxy(proxy), 'to connect directly, add the store to NO_PROXY'));
    const missing = await engine.keyring.get(new Aborter(), 2 * TIMEOUT).catch(asS3ndError);
    if (missing instanceof Error)
      return [
        ...findings,
        fail('credentials', missing.message, 'set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE'),
      ];
    if (findings[0]?.level !== 'ok') return [...findings, ok('credentials', 'found, but not tried')];
    return [...findings, ...(await engine.run({ policy: POLICY }, (job) => checkAccess(job, bucket)))];
  } finally {
    await engine.close();
  }
}
