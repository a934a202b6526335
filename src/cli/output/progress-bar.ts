import { formatDuration } from '../../config/syntax/units.js';
import { printable } from '../../errors.js';
import { formatBytes, formatRate } from '../../format.js';
import type { Meter } from '../../transfer/engine/job.js';

const REDRAW_MS = 100;
/** The rate shown is that of the last five seconds. */
const RATE_SAMPLES = 50;
const BAR_WIDTH = 24;
const CLEAR_LINE = '\r\x1b[K';

/** One line on a terminal, redrawn in place. */
export class ProgressBar implements Meter {
  outage: { why: string; since: number } | undefined;
  readonly #timer = setInterval(() => this.#draw(), REDRAW_MS).unref();
  readonly #samples = [{ at: performance.now(), moved: 0 }];
  #expected = 0;
  #foreseen = 0;
  #moved = 0;
  #skipped = 0;
  #isShown = false;

  constructor(private readonly terminal: NodeJS.WriteStream) {}

  expect(bytes: number): void {
    this.#expected += bytes;
  }

  readonly foresee = (bytes: number): void => {
    this.#foreseen += bytes;
  };

  advance(bytes: number): void {
    this.#moved += bytes;
  }

  skip(bytes: number): void {
    this.#skipped += bytes;
  }

  /** Makes room for a line of output; the bar comes back below it. */
  clear(): void {
    if (this.#isShown) this.terminal.write(CLEAR_LINE);
    this.#isShown = false;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.clear();
  }

  #draw(): void {
    const total = Math.max(this.#expected, this.#foreseen);
    const done = this.#moved + this.#skipped;
    if (total + done === 0 && !this.outage) return;
    const now = { at: performance.now(), moved: this.#moved };
    const [oldest = now] = this.#samples;
    if (this.#samples.push(now) > RATE_SAMPLES) this.#samples.shift();
    const [moved, seconds] = [now.moved - oldest.moved, (now.at - oldest.at) / 1000];
    let line = `${formatBytes(done)}  ${formatRate(moved, seconds)}`;
    if (this.outage) {
      const time = formatDuration(Math.floor((now.at - this.outage.since) / 1000) * 1000);
      line = `${formatBytes(done)}  paused for ${time}: ${printable(this.outage.why)}`;
    } else if (total >= done) {
      const filled = Math.floor((BAR_WIDTH * done) / total);
      const left = moved > 0 ? `  ${formatDuration(Math.ceil(((total - done) * seconds) / moved) * 1000)} left` : '';
      const bar = `[${'#'.repeat(filled).padEnd(BAR_WIDTH, '-')}] ${Math.floor((100 * done) / total)}%`;
      line = `${bar}  ${formatBytes(done)}/${formatBytes(total)}  ${formatRate(moved, seconds)}${left}`;
    }
    this.terminal.write(CLEAR_LINE + line.slice(0, (this.terminal.columns || 80) - 1));
    this.#isShown = true;
  }
}
