import { Counter, Gauge } from 'prom-client';
import { PRIORITIES } from '../../config/syntax/values.js';
import type { Engine } from '../../transfer/engine/engine.js';
import { openConnections } from '../status/live.js';
import type { Admission } from '../uploads/admission.js';
import type { Metrics } from './metrics.js';

const mean = (values: number[]) => (values.length > 0 ? values.reduce((sum, value) => sum + value) / values.length : 0);
/** The metrics say 0 for "no limit". */
const finite = (rate: number) => (rate === Infinity ? 0 : rate);

/** Has each scrape read the daemon's present state. All of it is in the main thread, so no worker is disturbed. */
export function watchState(metrics: Metrics, engine: Engine, admission: Admission): void {
  const registers = [metrics.registry];
  const gauge = (name: string, help: string, ...labelNames: string[]) =>
    new Gauge({ name: `s3nd_${name}`, help, labelNames, registers });
  const active = gauge('upload_active', 'Uploads that hold a slot.');
  const partsActive = gauge('upload_parts_active', 'Parts and single PUTs being sent.');
  const queued = gauge('upload_queued', 'Uploads waiting for a slot, for memory or for their key.');
  const byPriority = gauge('upload_queued_by_priority', 'The same, for each priority.', 'priority');
  const memory = gauge('upload_stream_memory_bytes', 'Memory held by streamed uploads.');
  const open = gauge('s3_tcp_conn_active', 'Open connections to the store.');
  const warm = gauge('s3_tcp_conn_warm', 'Open connections that are free for a request.');
  const pace = gauge(
    's3_tcp_conn_pace_bytes',
    'Mean pace of the sending streams, or what one would get; 0 is no limit.',
  );
  const paceMax = gauge('s3_tcp_conn_pace_max_bytes', 'The total limit in bytes a second; 0 is none.');
  const rtt = gauge('s3_tcp_info_rtt_seconds', 'Mean round trip of the open connections.');
  const healthy = gauge(
    's3_address_healthy',
    'Whether an address of the store is in use and without a fault.',
    'address',
  );
  const byAddress = gauge('s3_address_connections', 'Connections to an address of the store.', 'address');
  const workerTasks = gauge('worker_tasks', 'Requests and other tasks that a worker is running.', 'worker');
  const workerConnections = gauge('worker_connections', 'Connections that a worker holds.', 'worker');
  const restarts = new Counter({
    name: 's3nd_worker_restarts_total',
    help: 'Worker threads that have died.',
    registers,
  });

  metrics.refresh = () => {
    const { queue, wire } = engine.scheduler.core;
    const { workers } = engine.host;
    const { streamRate, totalRate } = engine.options;
    const uploading = [...wire.flows].filter(({ size, connection }) => size > 0 && connection.purpose === 'request');
    const paces = uploading.filter(({ remaining }) => remaining > 0).map(({ connection }) => connection.pace);
    const connections = openConnections(engine.scheduler);
    const roundTrips = connections.open.flatMap((connection) => {
      const info = engine.host.info(connection);
      if (info) metrics.tcp.update(connection.id, info);
      return info ? [info.rtt / 1000] : [];
    });
    active.set(queue.slotsUsed);
    partsActive.set(uploading.length);
    for (const priority of PRIORITIES) byPriority.set({ priority }, admission.queued(priority));
    queued.set(PRIORITIES.reduce((sum, priority) => sum + admission.queued(priority), 0));
    memory.set(queue.memoryUsed);
    open.set(connections.open.length);
    warm.set(connections.warm.length);
    pace.set(finite(paces.length > 0 ? mean(paces) : Math.min(streamRate, totalRate)));
    paceMax.set(finite(totalRate));
    rtt.set(mean(roundTrips));
    for (const labelled of [healthy, byAddress, restarts]) labelled.reset();
    for (const address of engine.scheduler.pools.flatMap(({ book }) => book.addresses)) {
      healthy.set({ address: address.ip }, Number(address.strikes === 0));
      byAddress.inc({ address: address.ip }, address.connections);
    }
    for (const [seat, worker] of workers.seats.entries()) {
      workerTasks.set({ worker: seat }, worker?.tasks ?? 0);
      workerConnections.set({ worker: seat }, worker?.connections ?? 0);
    }
    restarts.inc(workers.restarts);
  };
}
