// The model's runs of the commands: several sources, lists and wildcards, beside a second writer at the store.
import assert from 'node:assert/strict';
import { makeFile, readTree, scratch } from './files.js';
import { eventually, runS3nd } from './processes.js';

const HOUR = 3_600_000;
/** So few that sources and destinations often meet. */
const NAMES = ['a', 'b'];

/** Keeps every text that must survive: the latest that anyone has written to each key. */
class Bucket {
  #run;
  #texts = 0;
  precious = new Set();

  constructor(run) {
    this.#run = run;
    const { dice, store } = run;
    store.isWell = true;
    // A second writer chooses the worst moment: a delete has just failed, and the store may then be out for a while.
    store.refusesDelete = (keys) => {
      if (dice.below(2) > 0) return false;
      this.write(dice.pick(keys));
      if (dice.below(3) === 0) store.outFor = 5;
      return true;
    };
  }

  name(least, most) {
    const { dice } = this.#run;
    return Array.from({ length: least + dice.below(most - least + 1) }, () => dice.pick(NAMES)).join('/');
  }

  write(key, age = 0) {
    const { store } = this.#run;
    this.precious.delete(store.objects.get(key)?.text);
    const { text } = store.put(key, `${++this.#texts}`.padStart(4, '0'), {}, store.ago(age));
    this.precious.add(text);
  }

  fill(count, ageOf = () => HOUR) {
    for (let made = 0; made < count; made++) this.write(`${this.name(1, 3)}/f`, ageOf());
  }

  async command(...args) {
    const { store, said } = this.#run;
    const { stdout, stderr } = await runS3nd(args, { env: store.env });
    said.push(`s3nd ${args.join(' ')}`, stdout, stderr);
    await eventually(() => store.isIdle);
  }

  assertNoneLost(folder) {
    const held = [...this.#run.store.objects.values()].map(({ text }) => text).concat(Object.values(readTree(folder)));
    assert.deepEqual(
      [...this.precious].filter((text) => !held.includes(text)),
      [],
      'these texts are nowhere',
    );
  }
}

export const COMMAND_SCENARIOS = {
  async 'mv of several sources'(run) {
    const [bucket, folder, { dice, store }] = [new Bucket(run), scratch(), run];
    bucket.fill(10);
    const sourceOf = () => `s3://bucket/${bucket.name(1, 2)}${dice.pick(['', '', '/*', '/?/f', '/f'])}`;
    const sources = [sourceOf(), sourceOf(), sourceOf()];
    const destination = dice.pick([folder, 's3://bucket/', 's3://bucket/out/', `s3://bucket/${bucket.name(1, 1)}/`]);
    // As in any copy, what lies at the destination and is not among the sources may be replaced.
    const isSource = (key) =>
      sources.some((source) => new RegExp(`^${source.replace(/[*?]/, '[^/]*')}(/|$)`).test(`s3://bucket/${key}`));
    for (const [key, { text }] of store.objects) if (!isSource(key)) bucket.precious.delete(text);
    await bucket.command('mv', '-r', '--glob', ...sources, destination);
    bucket.assertNoneLost(folder);
  },

  async 'mv and rm of a list'(run) {
    const [bucket, folder, { dice, store }] = [new Bucket(run), scratch(), run];
    bucket.fill(10);
    const names = Array.from(
      { length: 8 },
      () => `${dice.pick(['', '', '../', '/', './', 'a/../'])}${bucket.name(1, 2)}/f`,
    );
    const args = ['--files-from', makeFile(names.join('\n')).path, '--exclude', 'b/**', 's3://bucket/a'];
    await bucket.command('mv', ...args, dice.pick([folder, 's3://bucket/out']));
    bucket.assertNoneLost(folder);
    store.refusesDelete = () => false;
    store.onDelete = (key) => /^a\/(?!b\/)/.test(key) || run.faults.push(`${key} was deleted`);
    await bucket.command('rm', ...args);
  },

  async 'rm by age'(run) {
    const [bucket, { dice, store }] = [new Bucket(run), run];
    bucket.fill(12, () => dice.pick([HOUR, 3 * HOUR]));
    const isOld = (key) => store.objects.get(key).modified < store.ago(2 * HOUR);
    store.onDelete = (key) => isOld(key) || run.faults.push(`${key} was young`);
    await bucket.command(
      'rm',
      '--min-age',
      '2h',
      ...dice.pick([
        ['-r', 's3://bucket'],
        ['--glob', 's3://bucket/**'],
      ]),
    );
    assert.deepEqual([...store.objects.keys()].filter(isOld), []);
  },
};
