import { onAbort, type Signal } from '../abort.js';
import type { Credentials } from '../config/engine-options.js';
import { ifPossible, invalid } from '../errors.js';

/** Runs a profile's `credential_process`. What it prints on standard output is never shown. */
export async function fromProcess(command: string, signal: Signal): Promise<Credentials> {
  const { exec } = await import('node:child_process');
  const printed = await new Promise<string>((resolve, reject) => {
    const child = exec(command, (error, stdout, stderr) => {
      if (error) reject(invalid(`credential_process failed: ${stderr.trim().slice(0, 300) || `status ${error.code}`}`));
      else resolve(stdout);
    });
    child.stdin?.end();
    onAbort(signal, () => {
      child.kill('SIGKILL');
      // A program that the shell started would hold these open.
      for (const stream of [child.stdout, child.stderr]) stream?.destroy();
    });
  });
  // The parser's message would quote the text.
  const keys: Record<string, string | undefined> | undefined = ifPossible(() => JSON.parse(printed));
  if (!keys?.AccessKeyId || !keys.SecretAccessKey || Number(keys.Version) !== 1)
    throw invalid('credential_process must print JSON with Version 1, AccessKeyId and SecretAccessKey');
  const { AccessKeyId: accessKeyId, SecretAccessKey: secretAccessKey, SessionToken: sessionToken, Expiration } = keys;
  return { accessKeyId, secretAccessKey, sessionToken, expiration: Expiration ? new Date(Expiration) : undefined };
}
