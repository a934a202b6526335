// One seed's run of a watcher, a sync or a move, while its source changes and its store is unwell. The steps and the
// faults come from the seed; their timing against each other is not repeatable.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { TransferManager } from 's3nd';
import { COMMAND_SCENARIOS } from './model-commands.js';
import { Dice, ModelFolder } from './model-folder.js';
import { ModelStore } from './model-store.js';
import { eventually } from './processes.js';

const STEPS = 24;
/** Around the watcher's second of quiet, and far below. */
const GAPS_MS = [0, 0, 0, 0, 1, 5, 20, 100, 300, 1050];
const HOUR = 3_600_000;
const LONG_AGO = new Date(1e12);
const [FIRST, SECOND] = ['s3://bucket/first', 's3://bucket/second'];

const isWithin = (name, link) => name === link || name.startsWith(`${link}/`);

class Run {
  said = [];
  faults = [];

  constructor(seed, options) {
    this.dice = new Dice(seed);
    this.folder = new ModelFolder(this.dice, options);
    this.seed = seed;
  }

  async begin() {
    this.store = await ModelStore.start(new Dice(`store ${this.seed}`), {
      ahead: this.dice.pick([0, -5 * HOUR, 5 * HOUR]),
      ignoresIfMatch: this.dice.below(2) === 0,
    });
    this.store.isWell = false;
    this.#connect();
  }

  #connect() {
    this.manager = new TransferManager({
      endpoint: this.store.url,
      credentials: { accessKeyId: 'model', secretAccessKey: 'model' },
      region: 'us-east-1',
      workers: 1,
      concurrency: 4,
      tries: 2,
      onWarning: (message) => this.said.push(message),
    });
  }

  /** The order of writes holds within one process only, so the store gets to finish first. */
  async restart() {
    this.folder.steps.push(`${Math.round(performance.now())} restart`);
    await this.manager.close();
    await eventually(() => this.store.isIdle);
    this.#connect();
  }

  onFile = ({ status, uri, reason, error }) =>
    this.said.push(`${Math.round(performance.now())} ${status} ${uri} ${reason ?? error?.message ?? ''}`);

  /** `onChange` gets the files before and after each step. */
  async stir(steps, onChange, onRestart) {
    for (let step = 0; step < steps; step++) {
      const before = this.folder.survey().files;
      this.folder.change();
      onChange(before, this.folder.survey().files);
      if (onRestart && this.dice.below(20) === 0) await this.restart().then(onRestart);
      const gap = this.dice.pick(GAPS_MS);
      if (gap > 0) await sleep(gap);
    }
  }

  /** No object may be deleted whose file has been there all along. */
  guardObjects() {
    const stayed = new Set(Object.keys(this.folder.survey().files));
    this.store.onDelete = (key) => stayed.has(key.slice('first/'.length)) && this.faults.push(`${key} was deleted`);
    return (_, after) => {
      for (const name of stayed) if (!(name in after)) stayed.delete(name);
    };
  }

  /** Follows the last text of each name that the steps have not themselves removed. */
  trackLatest() {
    const latest = this.folder.survey().files;
    const onChange = (before, after) => {
      for (const name in before) if (!(name in after)) delete latest[name];
      for (const name in after) if (after[name] !== before[name]) latest[name] = after[name];
    };
    return { latest, onChange };
  }

  /** The prefix and the folder, but for what lies behind a broken link of which something was said. */
  sides() {
    const { files, broken } = this.folder.survey();
    const reported = broken.filter((link) => this.said.some((line) => line.includes(`/${link}`) && /link/.test(line)));
    const stored = Object.entries(this.store.read('first')).filter(
      ([name]) => !reported.some((link) => isWithin(name, link)),
    );
    return [Object.fromEntries(stored), files];
  }

  async untilEqual(sides) {
    this.folder.bringDiskBack();
    this.store.isWell = true;
    const areEqual = () => this.store.isIdle && isDeepStrictEqual(...sides());
    await eventually(areEqual, 60).catch(() => assert.deepEqual(...sides()));
  }

  watch(options) {
    const begin = () => {
      const watching = this.manager.watch(this.folder.path, FIRST, { ...options, onFile: this.onFile });
      watching.catch(
        (error) =>
          error.code === 'ABORTED' ||
          /manager is closed/.test(error.message) ||
          this.faults.push(`the watch ended: ${error.stack}`),
      );
    };
    begin();
    return begin;
  }

  /** Runs a call that may fail, and sometimes cuts it short. Gives whether it reported a failed transfer. */
  async attempt(method, from, to, options, meanwhile) {
    const events = [];
    const onFile = (event) => events.push(event) && this.onFile(event);
    const call = this.manager[method](from, to, { ...options, onFile }).catch(({ message }) => this.said.push(message));
    await meanwhile();
    if (this.dice.below(4) === 0) await this.restart();
    await call;
    await eventually(() => this.store.isIdle);
    return events;
  }

  /** Keys of which none is another's directory, since a folder could not hold both. */
  stirPrefix(steps) {
    for (let step = 0; step < steps; step++) {
      const name = `first/${this.folder.newName()}`;
      for (const key of this.store.objects.keys())
        if (isWithin(key, name) || isWithin(name, key)) this.store.objects.delete(key);
      if (this.dice.below(4) > 0) this.store.put(name, this.folder.newText(), {}, LONG_AGO);
    }
    this.store.put('first/anchor', 'x', {}, LONG_AGO);
  }
}

async function syncFromPrefix(run, isDown) {
  const { store, folder } = run;
  const options = { delete: true, compare: run.dice.pick(['sha256', 'etag']) };
  const target = isDown ? folder.path : SECOND;
  const read = () => (isDown ? folder.survey().files : store.read('second'));
  for (let round = 0; round < 3; round++) {
    run.stirPrefix(6);
    if (isDown) for (let step = 0; step < 4; step++) folder.change();
    const before = read();
    const source = store.read('first');
    const events = await run.attempt('sync', FIRST, target, options, () => sleep(run.dice.pick(GAPS_MS)));
    const after = read();
    const isBehindLink = (name) =>
      isDown && events.some(({ status, path }) => status === 'deleted' && isWithin(`${folder.path}/${name}`, path));
    for (const name in source)
      assert.ok(name in after || !(name in before) || isBehindLink(name), `${name} was deleted`);
    assert.deepEqual(store.read('first'), source);
  }
  store.isWell = true;
  await run.manager.sync(FIRST, target, options);
  assert.deepEqual(read(), store.read('first'));
}

async function moveFromPrefix(run, isDown) {
  const { store, folder } = run;
  const target = isDown ? folder.path : SECOND;
  run.stirPrefix(12);
  const latest = store.read('first');
  const held = () => ({ ...(isDown ? folder.survey().files : store.read('second')), ...store.read('first') });
  for (let round = 0; round < 3; round++) {
    await run.attempt('move', FIRST, target, { recursive: true }, async () => {
      await sleep(run.dice.pick(GAPS_MS));
      const name = run.dice.pick(Object.keys(latest));
      latest[name] = store.put(`first/${name}`, folder.newText()).text;
    });
    assert.deepEqual(held(), latest);
  }
  store.isWell = true;
  if (Object.keys(store.read('first')).length > 0) await run.manager.move(FIRST, target, { recursive: true });
  assert.deepEqual([store.read('first'), held()], [{}, latest]);
}

const storedOf = (run, latest) =>
  Object.fromEntries(Object.keys(latest).map((name) => [name, run.store.read('first')[name]]));

const SCENARIOS = {
  ...COMMAND_SCENARIOS,
  async 'sync --watch --delete'(run) {
    for (let step = 0; step < 8; step++) run.folder.change();
    const begin = run.watch({ delete: true, compare: run.dice.pick(['sha256', 'etag']) });
    for (let round = 0; round < 2; round++) {
      run.store.isWell = false;
      await run.stir(STEPS / 2, run.guardObjects(), begin);
      await run.untilEqual(() => run.sides());
      // A delete that is being retried may still take an object whose file has come back.
      run.store.onDelete = () => {};
    }
  },
  async 'mv --watch'(run) {
    const { latest, onChange } = run.trackLatest();
    await run.stir(STEPS, onChange, run.watch({ move: true }));
    await run.untilEqual(() => [
      [run.folder.survey().files, storedOf(run, latest)],
      [{}, latest],
    ]);
  },
  async 'sync --delete up'(run) {
    for (let round = 0; round < 3; round++) {
      for (let step = 0; step < 6; step++) run.folder.change();
      const onChange = run.guardObjects();
      const events = await run.attempt('sync', run.folder.path, FIRST, { delete: true }, () => run.stir(3, onChange));
      const firstDeletion = events.findIndex(({ status }) => status === 'deleted');
      const hasFailed = events
        .slice(0, Math.max(firstDeletion, 0))
        .some(({ status, path }) => status === 'failed' && path);
      assert.ok(!hasFailed, 'it deleted after a failed transfer');
    }
    run.folder.bringDiskBack();
    run.store.isWell = true;
    await run.manager.sync(run.folder.path, FIRST, { delete: true, onFile: run.onFile });
    assert.deepEqual(...run.sides());
  },
  'sync --delete down': (run) => syncFromPrefix(run, true),
  'sync --delete across': (run) => syncFromPrefix(run, false),
  async 'mv -r up'(run) {
    for (let step = 0; step < STEPS; step++) run.folder.change();
    const { latest, onChange } = run.trackLatest();
    for (let round = 0; round < 3; round++) {
      await run.attempt('move', run.folder.path, FIRST, { recursive: true }, () => run.stir(3, onChange));
      assert.deepEqual({ ...storedOf(run, latest), ...run.folder.survey().files }, latest);
    }
    run.folder.bringDiskBack();
    run.store.isWell = true;
    await run.manager.move(run.folder.path, FIRST, { recursive: true });
    assert.deepEqual([run.folder.survey().files, storedOf(run, latest)], [{}, latest]);
  },
  'mv -r down': (run) => moveFromPrefix(run, true),
  'mv -r across': (run) => moveFromPrefix(run, false),
};

/** The watchers have the most ways to go wrong, so they get more of the seeds. */
const TURNS = [...Object.keys(SCENARIOS), ...Array(3).fill('sync --watch --delete'), 'mv --watch'];
export const scenarioOf = (seed) => TURNS[seed % TURNS.length];

export async function modelRun(seed) {
  const scenario = scenarioOf(seed);
  const run = new Run(seed, { followsDirectories: !scenario.startsWith('mv') });
  await run.begin();
  try {
    await SCENARIOS[scenario](run);
    assert.deepEqual(run.faults, []);
  } catch (cause) {
    const story = [...run.folder.steps, 'It said:', ...run.said].join('\n');
    throw new Error(`seed ${seed}, ${scenario}: ${cause.message}\n${story}`, { cause });
  } finally {
    await run.manager.close();
    run.store.stop();
    run.folder.remove();
  }
}
