import { parseObjectUri } from '../../config/syntax/s3-uri.js';
import { parseDuration } from '../../config/syntax/units.js';
import { parseNamed } from '../../config/syntax/values.js';
import { type PresignRequest, presign } from '../../transfer/objects/presign.js';
import { storeCommand } from '../running/run-job.js';

const SECONDS = {
  parse: (text: string) => (/^\d+$/.test(text) ? Number(text) : parseDuration(text) / 1000),
  example: '15m',
};

export const run = storeCommand(
  {
    name: 'presign',
    operands: 's3://bucket/key',
    count: [1, 1],
    description: 'Prints a URL with which anyone can get or put the object until it expires.',
    flags: {
      method: { placeholder: 'GET|PUT', meaning: 'What the URL allows (default: GET, or PUT with a hash)' },
      expires: {
        placeholder: 'TIME',
        aliases: ['expires-in'],
        meaning: 'Seconds or a duration, up to 168h (default 1h)',
      },
      sha256: { placeholder: 'HASH', meaning: 'Allow only content with this SHA-256' },
      md5: { placeholder: 'HASH', meaning: 'Allow only content with this MD5' },
    },
    examples: [
      's3nd presign --expires 15m s3://raw/image.fits',
      'curl -T image.fits "$(s3nd presign --method PUT s3://raw/image.fits)"',
    ],
  },
  async (job, given, output) => {
    const { text } = given;
    const presigned = await presign(job, parseObjectUri(given.operands[0] ?? ''), {
      method: text('method') as PresignRequest['method'],
      expiresIn: parseNamed('--expires', text('expires') ?? '1h', SECONDS),
      sha256: text('sha256'),
      md5: text('md5'),
    });
    output.print(presigned.url, { event: 'presigned', ...presigned });
    if (output.isJson) return;
    for (const header of Object.entries(presigned.headers)) output.warn(`send it with the header ${header.join(': ')}`);
  },
);
