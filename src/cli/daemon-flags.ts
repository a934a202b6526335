import { flagOf, SETTINGS } from '../config/settings.js';
import { parseGoFlags } from '../config/syntax/go-flags.js';

/** The daemon's settings as flags, and `switches` beside them. */
export const parseDaemonFlags = (args: string[], switches: string[]) =>
  parseGoFlags(args, { valued: Object.values(SETTINGS).map(flagOf), switches: ['help', 'h', ...switches] });
