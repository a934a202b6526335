import { Counter, type Registry } from 'prom-client';
import { spell } from '../../config/transfer-options.js';
import type { TcpInfo } from '../../native/tcp-info.js';

const FIELDS = [
  'bytesAcked',
  'bytesReceived',
  'bytesRetrans',
  'bytesSent',
  'dsackDups',
  'fackets',
  'lost',
  'rcvOoopack',
  'reordSeen',
  'retrans',
  'sacked',
  'totalRetrans',
] as const;

/** Sums TCP_INFO over open and closed sockets. A few of its fields also fall; only their rises are counted. */
export class TcpCounters {
  readonly #counters: [(typeof FIELDS)[number], Counter][];
  readonly #seen = new Map<number, TcpInfo>();

  constructor(registry: Registry) {
    this.#counters = FIELDS.map((field) => {
      const name = spell(field, '_');
      const help = `tcpi_${name} of the connections to the store, open and closed.`;
      return [field, new Counter({ name: `s3nd_s3_tcp_info_${name}_total`, help, registers: [registry] })];
    });
  }

  update(connection: number, info: TcpInfo): void {
    const before = this.#seen.get(connection);
    for (const [field, counter] of this.#counters) {
      const rise = info[field] - (before?.[field] ?? 0);
      if (rise > 0) counter.inc(rise);
    }
    this.#seen.set(connection, info);
  }

  closed(connection: number, info: TcpInfo): void {
    this.update(connection, info);
    this.#seen.delete(connection);
  }
}
