import { type Signal, unlessAborted } from '../../abort.js';
import { quote, S3ndError, systemCode } from '../../errors.js';
import { LocalFile } from '../../files/read/local-file.js';
import { badRequest } from '../http/http-error.js';
import type { Guards } from './guards.js';

async function openGuarded(path: string, guards: Guards): Promise<LocalFile> {
  if (!guards.hasRoots) return LocalFile.open(path);
  await guards.checkPath(path);
  const file = await LocalFile.open(path);
  try {
    await guards.checkOpened(file);
    return file;
  } catch (error) {
    file.close();
    throw error;
  }
}

/** Adds a hint if the path is missing only because the form was not encoded. */
async function explain(error: unknown, path: string, guards: Guards): Promise<never> {
  const withPlus = path.replaceAll(' ', '+');
  if (!(error instanceof S3ndError) || systemCode(error.cause) !== 'ENOENT' || withPlus === path) throw error;
  const other = await openGuarded(withPlus, guards).catch(() => Promise.reject(error));
  other.close();
  const hint = `${quote(withPlus)} exists, but a form turns + into a space: use curl --data-urlencode`;
  throw badRequest(`${error.message}; ${hint}`);
}

/** Opens a file that a client named. If `signal` aborts while a mount hangs, it throws the signal's reason. */
export async function openFile(path: string, guards: Guards, signal: Signal): Promise<LocalFile> {
  const opening = openGuarded(path, guards).catch((error) => explain(error, path, guards));
  try {
    return await unlessAborted(opening, signal);
  } catch (error) {
    opening.then((late) => late.close()).catch(() => {});
    throw signal.aborted ? signal.reason : error;
  }
}
