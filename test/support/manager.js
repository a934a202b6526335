import { join } from 'node:path';
import { TransferManager } from 's3nd';
import { isLong, scratch } from './files.js';
import { store, throughProxy } from './setup.js';

process.env.AWS_CONFIG_FILE = process.env.AWS_SHARED_CREDENTIALS_FILE = join(scratch(), 'none');

export async function managerBehindProxy(t, options) {
  const { proxy } = await throughProxy(t);
  const manager = new TransferManager({
    endpoint: proxy.url,
    credentials: store.credentials,
    region: 'us-east-1',
    workers: isLong ? undefined : 1,
    ...options,
  });
  t.after(() => manager.close());
  return { manager, proxy };
}
