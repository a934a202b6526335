import type { Server } from 'node:http';
import { hostname } from 'node:os';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Aborter } from '../abort.js';
import { ceilingOf, type DaemonConfig, daemonEngineOptions } from '../config/daemon-config.js';
import { describeProxy } from '../config/environment/proxy.js';
import { formatQuantity } from '../config/syntax/units.js';
import { MAX_DELAY } from '../config/syntax/values.js';
import { isOutOfDescriptors } from '../errors.js';
import { collect } from '../native/collect.js';
import { VERSION } from '../package.js';
import { detectContentType } from '../transfer/bucket/copy-headers.js';
import { CLOSING_MS, Engine } from '../transfer/engine/engine.js';
import { Primer } from '../transfer/upload/primer.js';
import { createApp } from './app.js';
import { cautionsFor } from './cautions.js';
import { addressOf, listen } from './http/listen.js';
import { watchState } from './metrics/gauges.js';
import { Metrics } from './metrics/metrics.js';
import { readinessCheck } from './routes/readiness.js';
import type { BurstListener } from './status/history.js';
import { watchLive } from './status/live.js';
import { Uploader } from './uploads/uploader.js';

const LAST_REPLIES_MS = 250;

const describeCeiling = (config: DaemonConfig) =>
  ceilingOf(config) ? `${formatQuantity(ceilingOf(config))} bit/s` : 'unlimited';

function announce(log: Logger, config: DaemonConfig, engine: Engine, servers: Server[]): void {
  const addresses = [...new Set(servers.map((server) => addressOf(server).address))];
  const ports = [...new Set(servers.map((server) => addressOf(server).port))];
  const ceiling = ceilingOf(config);
  for (const { problem, fix } of cautionsFor(config, addresses))
    log.warn('%s', `${problem}${problem.endsWith('?') ? '' : `; ${fix}`}`);
  const { proxy } = engine.scheduler.pool(config.endpoint).origin;
  if (proxy) log.warn(describeProxy(proxy));
  const details = {
    version: VERSION,
    addresses,
    host: hostname(),
    port: ports[0],
    ports,
    congestion: engine.host.tuning.congestion ?? 'system',
    bandwidth_ceiling_bits: ceiling,
    config: config.shown,
  };
  log.info(details, `listening; the bandwidth ceiling is ${describeCeiling(config)}`);
}

/** The line at a burst's start is the trace that it leaves if the daemon is killed. */
function accountForBursts(log: Logger, metrics: Metrics): BurstListener {
  const host = hostname();
  return {
    began: ({ id, slug }) => log.info({ host, burst_id: id, slug }, 'burst began'),
    ended({ id, failedUris, isBacklog }, summary) {
      metrics.burstEnded(summary, isBacklog);
      const level = summary.failed > 0 ? 'error' : summary.late ? 'warn' : 'info';
      log[level]({ host, burst_id: id, summary: { ...summary, failed_files: failedUris } }, 'burst ended');
    },
  };
}

/** Resolves once the port is open, which is after the workers are ready. `stop` tells whether all ended in time. */
export async function startDaemon(config: DaemonConfig, log: Logger): Promise<{ stop(): Promise<boolean> }> {
  const metrics = new Metrics();
  const { replied, storeError, hedged, connectionClosed } = metrics;
  const warn = (message: string) => log.warn('%s', message);
  const limited = (bits: number) => {
    config.bwlimitTotal = bits;
    log.info({ bandwidth_ceiling_bits: ceilingOf(config) }, `the bandwidth ceiling is now ${describeCeiling(config)}`);
  };
  const observer = { warn, limited, replied, storeError, hedged, connectionClosed, freedMemory: collect };
  const engine = new Engine(await daemonEngineOptions(config), observer);
  const { scheduler } = engine;
  try {
    const uploader = new Uploader(config, engine, metrics, log);
    uploader.history.listener = accountForBursts(log, metrics);
    const starting = engine.host.workers.startAll();
    // Loads the table of types, which the first upload would otherwise wait for.
    detectContentType('any.txt');
    await starting;
    watchState(metrics, engine, uploader.admission);
    for (const bucket of ['', ...(config.allowedBuckets ?? [])]) scheduler.pool(engine.buckets.urlOf(bucket));
    // Fetched now, so that the first burst does not wait. /readyz and the uploads report a failure.
    engine.keyring.get(new Aborter(), config.timeout).catch(() => {});
    const readLive = watchLive(engine, uploader.admission, () => ceilingOf(config));
    const servers = await listen(
      createApp(uploader, metrics, readinessCheck(engine, config.endpoint), readLive),
      config,
    );
    const { descriptors } = engine.host;
    const onError = (error: Error) => (isOutOfDescriptors(error) ? descriptors.warn() : warn(error.message));
    for (const server of servers) server.on('connection', descriptors.onAccepted).on('error', onError);
    const { primeUri } = config;
    if (primeUri) scheduler.prime(engine.buckets.urlOf(primeUri.bucket), new Primer(engine, primeUri));
    announce(log, config, engine, servers);
    return {
      async stop() {
        // The port stays open meanwhile, so that latecomers get a clear 503 and the metrics can still be read.
        const drained = uploader.admission.drain(() => engine.close(true));
        const late = sleep(Math.min(config.shutdownTimeout + CLOSING_MS + LAST_REPLIES_MS, MAX_DELAY), true, {
          ref: false,
        });
        const isLate = await Promise.race([drained, late]);
        if (isLate) warn('stopping although some uploads have not ended');
        await nextTurn();
        uploader.history.endAll();
        for (const server of servers) server.close().closeAllConnections();
        return !isLate;
      },
    };
  } catch (error) {
    await engine.close();
    throw error;
  }
}
