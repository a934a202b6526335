// For the tests of sync, cp and mv: running them, and looking at both ends with other tools.
import assert from 'node:assert/strict';
import { makeFile, scratch } from './files.js';
import { AWS_CLI, jsonLines, run, runS3nd, succeeded } from './processes.js';
import { newKey, store } from './setup.js';

/** Runs a command with --json. `counts` has the number of files of each status. */
export async function mirror(args, env = store.env, options = {}) {
  const result = await runS3nd([args[0], '--json', ...args.slice(1)], { env, ...options });
  const files = jsonLines(result.stdout).filter(({ event }) => event === 'file');
  const counts = {};
  for (const { status } of files) counts[status] = (counts[status] ?? 0) + 1;
  return { ...result, files, counts };
}

export const countsOf = async (...call) => succeeded(await mirror(...call)).counts;

/** A new prefix that holds `objects`. */
export async function makePrefix(objects = {}) {
  const { key, uri } = newKey();
  const write = (name, body, more) => store.write(`${key}/${name}`, body, more);
  for (const [name, body] of Object.entries(objects)) await write(name, body);
  const names = async () => (await store.keys(`${key}/`)).map((found) => found.slice(key.length + 1));
  // An object may go between the listing and the read.
  const textOf = (name) => store.read(`${key}/${name}`).then(String, () => undefined);
  const read = async () =>
    Object.fromEntries(await Promise.all((await names()).map(async (name) => [name, await textOf(name)])));
  return { key, uri, write, names, read, head: (name) => store.head(`${key}/${name}`) };
}

export async function assertSameTrees(left, right) {
  const { status, stdout } = await run('diff', ['-r', left, right]);
  assert.equal(status, 0, stdout);
}

/** Its remote is named `store`. */
export function rclone(...args) {
  const { accessKeyId, secretAccessKey } = store.credentials;
  const lines = ['[store]', 'type = s3', 'provider = Other', 'region = us-east-1', `endpoint = ${store.url}`];
  lines.push(`access_key_id = ${accessKeyId}`, `secret_access_key = ${secretAccessKey}`);
  const renamed = args.map((arg) => arg.replace('s3://', 'store:'));
  return run('rclone', ['--config', makeFile(lines.join('\n')).path, ...renamed]).then(succeeded);
}

export const aws = (...args) =>
  run(AWS_CLI, ['--endpoint-url', store.url, '--region', 'us-east-1', 's3', ...args], { env: store.env }).then(
    succeeded,
  );

/** What rclone finds under `uri`, as a folder. */
export async function fetchWithRclone(uri) {
  const folder = scratch();
  await rclone('copy', uri, folder);
  return folder;
}
