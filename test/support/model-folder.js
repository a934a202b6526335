// A real folder that changes at random: files, directories and links, beside a disk that comes and goes.
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { makeTree } from './files.js';

export class Dice {
  #seed;
  #throws = 0;

  constructor(seed) {
    this.#seed = seed;
  }

  below(limit) {
    return (
      createHash('sha256')
        .update(`${this.#seed} ${this.#throws++}`)
        .digest()
        .readUInt32BE() % limit
    );
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }
}

/** So few names that a file often takes a directory's place. */
const NAMES = ['a', 'A', 'a.b', 'é'];
const ON_DISK = ['file', 'directory', 'directory/a'];

export class ModelFolder {
  /** What was done, for the report of a failure. */
  steps = [];
  #dice;
  #home = makeTree({ 'tree/anchor': 'x', 'disk/file': 'x', 'disk/directory/a': 'x', 'disk/directory/b': 'x' });
  #isDiskAway = false;
  #movedOut = [];
  #texts = 0;
  #followsDirectories;

  constructor(dice, { followsDirectories = true } = {}) {
    this.#dice = dice;
    this.#followsDirectories = followsDirectories;
    this.path = join(this.#home, 'tree');
  }

  newName() {
    return Array.from({ length: 1 + this.#dice.below(3) }, () => this.#dice.pick(NAMES)).join('/');
  }

  /** No two are alike, and most have the same size. */
  newText() {
    return `${++this.#texts}`.padStart(4, '0');
  }

  /** Each file's text, as it is or would be with the disk in place, and the links that lead nowhere even then. */
  survey() {
    const [files, broken] = [{}, []];
    const visit = (path, relative) => {
      const isLink = fs.lstatSync(path).isSymbolicLink();
      const real = isLink ? fs.readlinkSync(path).replace(/\/disk\b/, this.#isDiskAway ? '/away' : '/disk') : path;
      const stats = fs.existsSync(real) && fs.statSync(real);
      if (!stats) broken.push(relative);
      else if (stats.isFile()) files[relative] = fs.readFileSync(real, 'utf8');
      else if (!isLink || this.#followsDirectories)
        for (const name of fs.readdirSync(real)) visit(join(real, name), relative ? `${relative}/${name}` : name);
    };
    visit(this.path, '');
    return { files, broken };
  }

  change() {
    const action = this.#dice.pick([...Object.keys(this.#actions), 'write', 'write', 'write', 'rename', 'moveBack']);
    const existing = this.#entries();
    const [name, other] = [existing.length > 0 ? this.#dice.pick(existing) : 'a', this.newName()];
    this.steps.push(`${Math.round(performance.now())} ${action} ${name} ${other}`);
    try {
      this.#actions[action](join(this.path, name), join(this.path, other));
    } catch (error) {
      // The step does not fit the tree as it is.
      if (!error.code) throw error;
    }
  }

  bringDiskBack() {
    if (this.#isDiskAway) this.#actions.toggleDisk();
  }

  remove() {
    fs.rmSync(this.#home, { recursive: true });
  }

  /** Not what lies behind a link. */
  #entries(relative = '') {
    return fs.readdirSync(join(this.path, relative), { withFileTypes: true }).flatMap((entry) => {
      const name = join(relative, entry.name);
      return name === 'anchor' ? [] : [name, ...(entry.isDirectory() ? this.#entries(name) : [])];
    });
  }

  /** Replaces the files and links on the way with directories. */
  #makeWay(path) {
    if (dirname(path) !== this.path) this.#makeWay(dirname(path));
    const parent = fs.lstatSync(dirname(path), { throwIfNoEntry: false });
    if (parent && !parent.isDirectory()) fs.unlinkSync(dirname(path));
    fs.mkdirSync(dirname(path), { recursive: true });
    return path;
  }

  #clear(path) {
    fs.rmSync(this.#makeWay(path), { recursive: true, force: true });
    return path;
  }

  #actions = {
    write: (_, path) => fs.writeFileSync(this.#clear(path), this.newText()),
    overwrite: (path) => fs.writeFileSync(path, this.newText()),
    append: (path) => fs.appendFileSync(path, this.newText()),
    rename: (path, other) => fs.renameSync(path, this.#makeWay(other)),
    remove: (path) => fs.rmSync(path, { recursive: true }),
    link: (_, path) => fs.symlinkSync(join(this.#home, 'disk', this.#dice.pick(ON_DISK)), this.#clear(path)),
    writeOnDisk: () => fs.writeFileSync(join(this.#home, 'disk', this.#dice.pick(ON_DISK)), this.newText()),
    removeOnDisk: () => fs.unlinkSync(join(this.#home, 'disk', this.#dice.pick(ON_DISK))),
    toggleDisk: () => {
      const [from, to] = this.#isDiskAway ? ['away', 'disk'] : ['disk', 'away'];
      fs.renameSync(join(this.#home, from), join(this.#home, to));
      this.#isDiskAway = !this.#isDiskAway;
    },
    moveOut: (path) => {
      const outside = join(this.#home, this.newText());
      fs.renameSync(path, outside);
      this.#movedOut.push([outside, path]);
    },
    moveBack: () => {
      const [outside, path] = this.#movedOut.pop() ?? [];
      if (outside) fs.renameSync(outside, this.#clear(path));
    },
  };
}
