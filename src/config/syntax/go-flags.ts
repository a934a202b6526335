import { invalid, quote } from '../../errors.js';
import { didYouMean } from '../../suggest.js';

interface Known {
  valued: readonly string[];
  switches: readonly string[];
}

/** Reads flags as Go programs do: `-name value`, `-name=value`, or either with two dashes. The last one wins. */
export function parseGoFlags(args: readonly string[], { valued, switches }: Known) {
  const values = new Map<string, string>();
  const on = new Set<string>();
  const operands: string[] = [];
  const rest = [...args];
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    const [, name, attached] = /^--?([^-=][^=]*)(?:=(.*))?$/s.exec(arg) ?? [];
    if (arg === '--') operands.push(...rest.splice(0));
    else if (name === undefined) operands.push(arg);
    else if (valued.includes(name)) {
      const value = attached ?? rest.shift();
      if (value === undefined) throw invalid(`flag -${name} needs a value`);
      values.set(name, value);
    } else if (!switches.includes(name)) {
      const known = [...valued, ...switches].filter((each) => each.length > 1);
      throw invalid(`unknown flag ${quote(`-${name}`)}${didYouMean(name, known, '-') || '; -help lists the flags'}`);
    } else if (/^(1|t|true)$/i.test(attached ?? 'true')) on.add(name);
    else if (/^(0|f|false)$/i.test(attached ?? '')) on.delete(name);
    else throw invalid(`flag -${name} takes true or false`);
  }
  return { values, on, operands };
}
