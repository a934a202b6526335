import { hash } from 'node:crypto';
import { closeSync, constants, openSync } from 'node:fs';
import { ifPossible } from '../../errors.js';
import { peek } from '../calls/storage.js';
import { SMALL_BODY } from '../ranges.js';
import { hasMd5 } from './hashes.js';
import { OPEN_FLAGS } from './local-file.js';
import { readAtHand } from './source-reader.js';

/** One byte more, so that a file which has grown shows. */
const buffer = Buffer.allocUnsafeSlow(SMALL_BODY + 1);

/** The MD5 of a small file of this size, if the kernel's caches have all of it. It never waits, and never throws. */
export function md5AtHand(path: string, size: number): string | undefined {
  const { facts, storage = 'remote' } = (size <= SMALL_BODY && hasMd5() && peek(path)) || {};
  if (storage === 'remote' || facts?.size !== size || (facts.mode & constants.S_IFMT) !== constants.S_IFREG)
    return undefined;
  return ifPossible(() => {
    const fd = openSync(path, OPEN_FLAGS);
    try {
      return readAtHand(fd, storage, buffer, 0) === size ? hash('md5', buffer.subarray(0, size)) : undefined;
    } finally {
      closeSync(fd);
    }
  });
}
