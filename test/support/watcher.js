import assert from 'node:assert/strict';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { eventually, S3ND, start } from './processes.js';
import { store } from './setup.js';

/** Starts `s3nd COMMAND --watch ...`, perhaps `under` another program. It is killed when `test` ends. */
export function startWatcher(test, [command, ...args], { env = store.env, under = [] } = {}) {
  const [program, ...rest] = [...under, process.execPath, S3ND, command, '--watch', '--json', ...args];
  const { child, done } = start(program, rest, { env });
  const watcher = { child, done, events: [], stderr: '' };
  createInterface({ input: child.stdout }).on('line', (line) => watcher.events.push(JSON.parse(line)));
  child.stderr.on('data', (chunk) => {
    watcher.stderr += chunk;
  });
  const kill = () => {
    child.kill('SIGKILL');
    return done;
  };
  test.after(kill);
  const whileRunning = (check) => eventually(() => assert.equal(child.exitCode, null, watcher.stderr) ?? check(), 40);
  const told = (status, name) =>
    whileRunning(() => watcher.events.find((event) => event.status === status && event.uri.endsWith(`/${name}`)));
  const ready = () => whileRunning(() => watcher.events.some(({ event }) => event === 'watching'));
  return Object.assign(watcher, { kill, told, ready, said: (text) => whileRunning(() => text.test(watcher.stderr)) });
}

/** Waits until the prefix holds exactly these texts. */
export async function untilHolds(prefix, expected) {
  // s3rver never ends a reply if the object is cut short by a write while it is being read.
  const read = () => Promise.race([prefix.read(), sleep(5000, undefined, { ref: false })]);
  const holds = async () => isDeepStrictEqual(await read(), expected);
  await eventually(holds, 60).catch(async () => assert.deepEqual(await prefix.read(), expected));
}
