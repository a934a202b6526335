import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { eventually, freePort } from './processes.js';

/** A further gateway to the Ceph cluster of with-ceph, which can be killed without disturbing other tests. */
export async function startGateway(test) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  let child;
  let exited;
  async function start() {
    child = spawn('radosgw', ['-f', `--rgw-frontends=beast endpoint=127.0.0.1:${port}`, '--admin-socket='], {
      stdio: 'ignore',
    });
    exited = once(child, 'exit');
    await eventually(
      () =>
        fetch(url).then(
          (reply) => reply.text(),
          () => false,
        ),
      60,
    );
  }
  const kill = () => {
    child.kill('SIGKILL');
    return exited;
  };
  test.after(kill);
  await start();
  return { url, restart: () => kill().then(start) };
}
