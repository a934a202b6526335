import { resolve } from 'node:path';
import fc from 'fast-check';
import { safeNames } from '../../dist/files/write/directories.js';
import { holds } from '../support/properties.js';

holds(
  'no key leads out of a download target',
  fc.string({ unit: fc.constantFrom('..', '.', '/', 'a', '\0') }),
  (key) => {
    let names;
    try {
      names = safeNames(key);
    } catch (error) {
      return error.code === 'INVALID_INPUT';
    }
    return resolve('/target', ...names) === `/target/${key.replace(/\/$/, '')}`;
  },
);
