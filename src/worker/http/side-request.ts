import { SMALL_BODY } from '../../files/ranges.js';
import { SourceReader } from '../../files/read/source-reader.js';
import { cannotConnect } from '../failure.js';
import type { SideRequest, Tasks } from '../messages.js';
import { HttpConnection } from './connection.js';
import { Exchange } from './exchange.js';
import { TlsContext } from './tls-context.js';

const TIMEOUT_MS = 15_000;

/** Makes one request on a connection of its own, with the same roots and proxy rules as the store's. */
export async function sideRequest({ origin, trust, ...head }: SideRequest): Promise<Tasks['sideRequest'][1]> {
  const connection = new HttpConnection(
    origin,
    (origin.proxy ?? origin).hostname,
    new TlsContext({ trust, tlsChoice: 'system' }),
  );
  const timer = setTimeout(() => connection.close(), TIMEOUT_MS);
  try {
    await connection.open().catch((error) => {
      throw cannotConnect(origin, error);
    });
    const exchange = new Exchange(connection, new SourceReader(SMALL_BODY));
    const body = `${await exchange.run(head)}`;
    const { status = 0, headers } = exchange.reply ?? {};
    return { status, headers: { ...headers } as Record<string, string>, body };
  } finally {
    clearTimeout(timer);
    connection.close();
  }
}
