// --expect-md5 and --expect-sha256.
import type { TransferSettings } from '../../config/transfer-options.js';
import { S3ndError } from '../../errors.js';
import type { Digests } from '../../files/read/digest.js';
import type { Algorithm } from '../../files/read/hashes.js';

export const expectedAlgorithms = ({ expectMd5, expectSha256 }: TransferSettings): Algorithm[] => [
  ...(expectMd5 ? (['md5'] as const) : []),
  ...(expectSha256 ? (['sha256'] as const) : []),
];

export function checkExpected(settings: TransferSettings, digests: Digests): void {
  for (const algorithm of expectedAlgorithms(settings)) {
    const expected = algorithm === 'md5' ? settings.expectMd5 : settings.expectSha256;
    if (digests[algorithm] === expected) continue;
    const found = `the input's ${algorithm} is ${digests[algorithm]}, not the expected ${expected}`;
    throw new S3ndError('CHECKSUM_MISMATCH', `checksum mismatch: ${found}; nothing was stored`);
  }
}
