import { flagOf, SETTINGS } from '../../config/settings.js';
import { parseGoFlags } from '../../config/syntax/go-flags.js';
import type { Flags } from './flags.js';

export const DAEMON_SETTINGS: Flags = Object.fromEntries(
  Object.values(SETTINGS).map((setting) => [flagOf(setting), { placeholder: 'VALUE', meaning: setting.meaning }]),
);

/** The daemon's settings as flags, and `switches` beside them. */
export const parseDaemonFlags = (args: string[], switches: string[]) =>
  parseGoFlags(args, { valued: Object.keys(DAEMON_SETTINGS), switches: ['help', 'h', ...switches] });
