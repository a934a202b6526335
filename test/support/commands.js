import { jsonLines, run, runS3nd, S3BLAST } from './processes.js';
import { store } from './setup.js';

/** Syncs a folder up to `key`. `outcomes` has each file's status by its name. */
export async function sync(source, key, args = [], env = store.env) {
  const result = await runS3nd(['sync', '--json', ...args, source, store.uri(key)], { env });
  const files = jsonLines(result.stdout).filter(({ event }) => event === 'file');
  const byName = files.map(({ uri, status }) => [uri.slice(store.uri(`${key}/`).length), status]);
  return { ...result, files, outcomes: Object.fromEntries(byName) };
}

export const s3blast = (args, env = store.env) => run(process.execPath, [S3BLAST, ...args], { env });
