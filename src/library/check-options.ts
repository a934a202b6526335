import { type OptionName, parseTransferSettings, type TransferSettings } from '../config/transfer-options.js';
import { invalid, quote } from '../errors.js';
import { didYouMean } from '../suggest.js';

/** Parses the transfer options among `options`, and refuses a name that is neither one of them nor in `others`. */
export function checkOptions(
  options: object,
  names: readonly OptionName[],
  others: readonly string[] = [],
): TransferSettings {
  const given = options as Record<string, unknown>;
  const known = [...names, ...others];
  const unknown = Object.keys(given).find((name) => given[name] !== undefined && !known.includes(name));
  if (unknown)
    throw invalid(
      `unknown option ${quote(unknown)}${didYouMean(unknown, known) || `; the options here are ${known.join(', ')}`}`,
    );
  return parseTransferSettings(names, (name) => given[name]);
}
