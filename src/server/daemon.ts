import type { Server } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Aborter } from '../abort.js';
import { type DaemonConfig, daemonEngineOptions } from '../config/daemon-config.js';
import { describeProxy } from '../config/proxy.js';
import { formatQuantity } from '../config/units.js';
import { collect } from '../native/collect.js';
import { VERSION } from '../package.js';
import { Engine } from '../transfer/engine/engine.js';
import { detectContentType } from '../transfer/objects/headers.js';
import { Primer } from '../transfer/upload/primer.js';
import { createApp } from './app.js';
import { addressOf, listen } from './http/listen.js';
import { watchState } from './metrics/gauges.js';
import { Metrics } from './metrics/metrics.js';
import { readinessCheck } from './routes/readiness.js';
import { watchLive } from './status/live.js';
import { Uploader } from './uploads/uploader.js';

/** The most that the daemon can send, in bits a second; 0 is no limit. */
function ceilingOf({ bwlimit, bwlimitTotal, maxConnections }: DaemonConfig): number {
  const ceiling = Math.min(bwlimitTotal || Infinity, bwlimit * maxConnections || Infinity);
  return ceiling === Infinity ? 0 : ceiling;
}

function announce(log: Logger, config: DaemonConfig, engine: Engine, servers: Server[]): void {
  const addresses = servers.map(addressOf);
  const ceiling = ceilingOf(config);
  if (config.bwlimit && !config.bwlimitTotal) {
    log.warn(
      `S3ND_UPLOAD_BWLIMIT applies to each stream, so ${config.maxConnections} streams may send ` +
        `${formatQuantity(ceiling)} bit/s; to limit them all together, use S3ND_UPLOAD_BWLIMIT_TOTAL`,
    );
  }
  if (!config.authToken && addresses.some(({ address }) => !/^(::1$|(::ffff:)?127\.)/.test(address))) {
    log.warn('listening beyond loopback without S3ND_AUTH_TOKEN: anyone who can connect can upload any readable file');
  }
  const { proxy } = engine.scheduler.route(config.endpoint).pool.origin;
  if (proxy) log.warn(describeProxy(proxy));
  const details = {
    version: VERSION,
    addresses: addresses.map(({ address }) => address),
    port: addresses[0]?.port,
    congestion: engine.scheduler.congestion ?? 'system',
    bandwidth_ceiling_bits: ceiling,
    config: config.shown,
  };
  log.info(
    details,
    `listening; the bandwidth ceiling is ${ceiling ? `${formatQuantity(ceiling)} bit/s` : 'unlimited'}`,
  );
}

/** Resolves once the port is open, which is after the workers are ready. */
export async function startDaemon(config: DaemonConfig, log: Logger): Promise<{ stop(): Promise<void> }> {
  const metrics = new Metrics();
  const { replied, storeError, hedged, connectionClosed } = metrics;
  const warn = (message: string) => log.warn('%s', message);
  const observer = { warn, replied, storeError, hedged, connectionClosed, freedMemory: collect };
  const engine = new Engine(await daemonEngineOptions(config), observer);
  const { scheduler } = engine;
  try {
    const uploader = new Uploader(config, engine, metrics, log);
    const starting = scheduler.startWorkers();
    // Loads the table of types, which the first upload would otherwise wait for.
    detectContentType('');
    await starting;
    watchState(metrics, engine, uploader.admission);
    for (const bucket of ['', ...(config.allowedBuckets ?? [])]) scheduler.route(engine.buckets.urlOf(bucket));
    // Fetched now, so that the first burst does not wait. /readyz and the uploads report a failure.
    engine.keyring.get(new Aborter(), config.timeout).catch(() => {});
    const readLive = watchLive(engine, uploader.admission, ceilingOf(config));
    const servers = await listen(
      createApp(uploader, metrics, readinessCheck(engine, config.endpoint), readLive),
      config,
    );
    if (config.primeUri) new Primer(engine, engine.buckets.urlOf(config.primeUri.bucket), config.primeUri);
    announce(log, config, engine, servers);
    return {
      async stop() {
        // The port stays open meanwhile, so that latecomers get a clear 503 and the metrics can still be read.
        await uploader.admission.drain(config.shutdownTimeout);
        await engine.close();
        await nextTurn();
        for (const server of servers) server.close().closeAllConnections();
      },
    };
  } catch (error) {
    await engine.close();
    throw error;
  }
}
