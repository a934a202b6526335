// The kinds of value that settings, flags and options share. Each throws the reason a value is refused.
import { isIP } from 'node:net';
import { invalid, messageOf, quote } from '../../errors.js';
import { formatQuantity, GiB, MiB, parseDuration, parseInteger, parseQuantity } from './units.js';

export const MIN_PART_SIZE = 5 * MiB;
export const MAX_PART_SIZE = 5 * GiB;
export const MAX_PARTS = 10_000;

const CRCS = ['crc32', 'crc32c', 'crc64nvme'] as const;
const CHECKSUMS = ['none', 'md5', ...CRCS, 'sha256'] as const;
export type Checksum = (typeof CHECKSUMS)[number];

/** These go as `x-amz-checksum-*`, which the store keeps with the object. */
export const isCrc = (kind: string): kind is (typeof CRCS)[number] => CRCS.some((crc) => crc === kind);

/** The longest delay that a Node timer takes. */
export const MAX_DELAY = 2 ** 31 - 1;

function within(value: number, min: number, max: number): number {
  if (value < min) throw invalid(`must be at least ${formatQuantity(min)}`);
  if (value > max) throw invalid(`must be at most ${formatQuantity(max)}`);
  return value;
}

export const integer =
  (min: number, max = Infinity) =>
  (text: string) =>
    within(parseInteger(text), min, max);

export const quantity =
  (min: number, max = Infinity) =>
  (text: string) =>
    within(parseQuantity(text), min, max);

export const partSize = (text: string) => (text === 'auto' ? text : quantity(MIN_PART_SIZE, MAX_PART_SIZE)(text));

export const duration = (text: string) => Math.min(parseDuration(text), MAX_DELAY);

export function positiveDuration(text: string): number {
  const milliseconds = duration(text);
  if (milliseconds === 0) throw invalid('must be longer than 0');
  return milliseconds;
}

export const oneOf =
  <const Choice extends string>(choices: readonly Choice[]) =>
  (text: string) => {
    const choice = choices.find((candidate) => candidate.toLowerCase() === text.toLowerCase());
    if (!choice) throw invalid(`must be one of ${choices.join(', ')}`);
    return choice;
  };

export const checksum = oneOf(CHECKSUMS);

export const listOf =
  <Item>(parseItem: (text: string) => Item) =>
  (text: string) => {
    const items = text.split(',').map((item) => item.trim());
    if (items.includes('')) throw invalid('has an empty item');
    return [...new Set(items)].map(parseItem);
  };

export function ipAddress(text: string): string {
  const address = withoutBrackets(text);
  if (!isIP(address)) throw invalid(`${quote(text)} is not an IP address`);
  return address;
}

export const withoutBrackets = (host: string) => host.replace(/^\[(.*)\]$/, '$1');

export function httpUrl(text: string): string {
  const url = /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url) throw invalid('not an http or https URL');
  if (url.username || url.password) throw invalid('must not hold credentials');
  if (url.search || url.hash) throw invalid('must not have a query');
  return url.origin + url.pathname.replace(/(?<!\/)\/+$/, '');
}

export function headerText(text: string): string {
  if (!/^[\x20-\x7e]+$/.test(text)) throw invalid('must be printable ASCII');
  return text;
}

export interface ValueKind<Value> {
  parse(text: string): Value;
  /** The text that stands in when none is given. It is the example too, unless there is a better one. */
  fallback?: string;
  example?: string;
  secret?: boolean;
}

/** Parses `text`, or throws an error that names the setting, the value and a valid example. */
export function parseNamed<Value>(name: string, text: string, kind: ValueKind<Value>): Value {
  try {
    return kind.parse(text);
  } catch (error) {
    const shown = kind.secret ? '' : ` ${quote(text.replace(/^(\w+:\/\/)?[^/:]*:.*@/, '$1***@'))}`;
    throw invalid(`invalid ${name}${shown}: ${messageOf(error)} (a valid example: ${kind.example ?? kind.fallback})`);
  }
}

/** The most urgent first. */
export const PRIORITIES = ['high', 'normal', 'low'] as const;
export type Priority = (typeof PRIORITIES)[number];
export const PRIORITY = { parse: oneOf(PRIORITIES), example: 'low' };

export const ON_OR_OFF = {
  parse: (text: string) => ['on', 'true'].includes(oneOf(['on', 'off', 'true', 'false'])(text)),
  example: 'off',
};

const HOURS_IN = { d: 24, w: 168 };

/** A duration in milliseconds, which may also have days and weeks. */
export const AGE = {
  parse: (text: string) =>
    parseDuration(text.replace(/([\d.]+)([dw])/g, (_, count, unit: 'd' | 'w') => `${count * HOURS_IN[unit]}h`)),
  example: '7d',
};

export const SWITCH = {
  parse: (text: string) => ['true', '1'].includes(oneOf(['true', 'false', '1', '0'])(text)),
  example: 'true',
};
