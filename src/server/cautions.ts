// What is allowed but probably not meant. The daemon logs these as it starts, and the doctor reports the same.
import { ceilingOf, type DaemonConfig, unknownVariables } from '../config/daemon-config.js';
import { formatQuantity } from '../config/syntax/units.js';

export interface Caution {
  topic: string;
  problem: string;
  fix: string;
}

/** `addresses` are those that the daemon listens on. */
export function cautionsFor(config: DaemonConfig, addresses: string[]): Caution[] {
  const cautions = unknownVariables(process.env).map((problem) => ({
    topic: 'variables',
    problem,
    fix: 'correct its name, or unset it',
  }));
  if (config.bwlimit && !config.totalLimit) {
    cautions.push({
      topic: 'bandwidth limit',
      problem: `S3ND_UPLOAD_BWLIMIT applies to each stream, so ${config.maxConnections} streams may send ${formatQuantity(ceilingOf(config))} bit/s`,
      fix: 'to limit them all together, use S3ND_UPLOAD_BWLIMIT_TOTAL',
    });
  }
  if (!config.authToken && addresses.some((address) => !/^(::1$|(::ffff:)?127\.)/.test(address))) {
    cautions.push({
      topic: 'token',
      problem: 'listening beyond loopback without S3ND_AUTH_TOKEN: anyone who can connect can upload any readable file',
      fix: 'set S3ND_AUTH_TOKEN_FILE and S3ND_ALLOWED_ROOTS',
    });
  }
  return cautions;
}
