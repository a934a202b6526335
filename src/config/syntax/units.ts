import { invalid } from '../../errors.js';

export const KiB = 2 ** 10;
export const MiB = 2 ** 20;
export const GiB = 2 ** 30;

const NUMBER = String.raw`(\d+(?:\.\d*)?|\.\d+)`;
const MILLISECONDS: Record<string, number> = { ns: 1e-6, us: 1e-3, µs: 1e-3, μs: 1e-3, ms: 1, s: 1e3, m: 6e4, h: 36e5 };
const DURATION_TERM = new RegExp(`${NUMBER}(ns|us|µs|μs|ms|s|m|h)`, 'gy');

/** A Go duration (`300ms`, `1m30s`) in milliseconds. */
export function parseDuration(text: string): number {
  const unsigned = text.replace(/^\+/, '');
  if (unsigned === '0') return 0;
  const terms = [...unsigned.matchAll(DURATION_TERM)];
  if (terms.length === 0 || terms.map(([term]) => term).join('') !== unsigned) throw invalid('not a duration');
  return terms.reduce((sum, [, value, unit = '']) => sum + Number(value) * (MILLISECONDS[unit] ?? 0), 0);
}

/** Milliseconds as Go prints a duration. */
export function formatDuration(milliseconds: number): string {
  const nanoseconds = Math.round(milliseconds * 1e6);
  if (nanoseconds === 0) return '0s';
  if (nanoseconds < 1e3) return `${nanoseconds}ns`;
  if (nanoseconds < 1e6) return `${nanoseconds / 1e3}µs`;
  if (nanoseconds < 1e9) return `${nanoseconds / 1e6}ms`;
  const minutes = Math.floor(nanoseconds / 6e10);
  const seconds = `${((nanoseconds % 6e10) / 1e9).toFixed(9).replace(/\.?0+$/, '')}s`;
  if (minutes === 0) return seconds;
  return `${minutes >= 60 ? `${Math.floor(minutes / 60)}h` : ''}${minutes % 60}m${seconds}`;
}

const QUANTITY = new RegExp(String.raw`^\+?${NUMBER}(?:([KMGTPE])i|([mkMGTPE])|[eE]([+-]?\d+))?$`);

/** A Kubernetes quantity (`64Ki`, `1.5G`, `1e6`), rounded up to a whole number. */
export function parseQuantity(text: string): number {
  const match = QUANTITY.exec(text);
  if (!match) throw invalid('not a quantity');
  const [, digits, binary, decimal, exponent = '0'] = match;
  const power = decimal ? 3 * ('m kMGTPE'.indexOf(decimal) - 1) : exponent;
  const value = Math.ceil(Number(`${digits}e${power}`) * (binary ? 1024 ** ' KMGTPE'.indexOf(binary) : 1));
  if (!Number.isSafeInteger(value)) throw invalid('too large');
  return value;
}

/** The shortest exact quantity for a whole number. */
export function formatQuantity(value: number): string {
  const forms = [String(value)];
  for (let power = 1; power <= 4 && value > 0; power++) {
    if (value % 1024 ** power === 0) forms.push(`${value / 1024 ** power}${' KMGT'[power]}i`);
    if (value % 1000 ** power === 0) forms.push(`${value / 1000 ** power}${' kMGT'[power]}`);
  }
  return forms.reduce((best, form) => (form.length < best.length ? form : best));
}

export function parseInteger(text: string): number {
  if (!/^[+-]?\d{1,15}$/.test(text)) throw invalid('not a whole number');
  return Number(text);
}

/** The size of the kernel's `cpu_set_t`. */
const CPU_LIMIT = 1024;

/** A Linux CPU list, such as `2-5,8`. */
export function parseCpuList(text: string): number[] {
  const cpus = text.split(',').flatMap((item) => {
    const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(item.trim()) ?? [];
    const [from, to] = [Number(first), Number(last)];
    if (!(from <= to && to < CPU_LIMIT)) throw invalid('not a CPU list');
    return Array.from({ length: to - from + 1 }, (_, index) => from + index);
  });
  return [...new Set(cpus)];
}
