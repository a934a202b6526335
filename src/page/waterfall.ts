// A row for each file, with its stages as bars over time.
import { formatSeconds } from '../format.js';
import type { FileStatus } from '../server/status/shapes.js';
import { AXIS, chartIn } from './chart.js';
import { colour } from './dom.js';
import uPlot from './uplot.js';
import { addressesOf, STAGES, stretchesOf } from './words.js';

const ROW_PIXELS = 17;
const AXIS_PIXELS = 26;
const OVERVIEW_PIXELS = 190;
const CHARACTER_PIXELS = 6.8;
/** Narrower than this, a row's notes are left to the table. */
const WIDE_PIXELS = 560;
/** Sending is drawn last, so that it shows where attempts overlap. */
const DRAWING_ORDER = [0, 1, 4, 3, 2];
export const MARKS = ['retry', 'hedge', 'failure'] as const;

/** A bar, or with no `from` a mark. */
interface Shape {
  row: number;
  series: number | (typeof MARKS)[number];
  from?: number;
  to: number;
}

function shapesOf(file: FileStatus, row: number): Shape[] {
  const shapes: Shape[] = stretchesOf(file).map(({ stage, from, to }) => ({ row, series: stage, from, to }));
  for (const { kind, asked } of file.attempts) if (kind !== 'first') shapes.push({ row, series: kind, to: asked });
  if (file.code !== undefined && ![200, 412].includes(file.code))
    shapes.push({ row, series: 'failure', to: file.ended });
  return shapes;
}

const notesOf = (file: FileStatus) =>
  [file.priority, addressesOf(file.attempts.filter(({ succeeded }) => succeeded || file.code !== 200))]
    .filter(Boolean)
    .join(' · ');

export class Waterfall {
  readonly chart: uPlot;
  #files: FileStatus[] = [];
  #shapes: Shape[] = [];
  #seconds = 1;
  #nameOf = (uri: string) => uri;

  /** An overview has a fixed height however many files there are, and no labels. */
  constructor(
    container: HTMLElement,
    private readonly isOverview: boolean,
    onPoint: (row: number | undefined) => void,
  ) {
    const point = ({ cursor: { top = -1 } }: uPlot) =>
      onPoint(top < 0 ? undefined : Math.floor(this.chart.posToVal(top, 'x')));
    this.chart = chartIn(container, {
      height: OVERVIEW_PIXELS,
      padding: [0, 8, 4, isOverview ? 8 : 0],
      cursor: { x: false, y: false, points: { show: false }, drag: { x: false, y: false } },
      // uPlot's x is the row, and is turned to run downwards.
      scales: {
        x: { time: false, ori: 1, dir: -1, range: () => [0, Math.max(this.#files.length, 1)] },
        y: { ori: 0, range: () => [0, this.#seconds * 1.01] },
      },
      axes: [
        this.#labels(3, ({ uri }) => this.#nameOf(uri), 0.3),
        {
          ...AXIS,
          side: 0,
          size: AXIS_PIXELS,
          space: 70,
          values: (_chart, times) => times.map((time) => (time ? formatSeconds(time) : '0')),
        },
        this.#labels(1, (file) => (this.chart.width < WIDE_PIXELS ? '' : notesOf(file)), 0.25),
      ],
      series: [{}, ...DRAWING_ORDER.map((stage) => this.#bars(stage)), ...MARKS.map(marks)],
      hooks: { setCursor: [point] },
    });
  }

  /** `seconds` is the length of the time axis. */
  show(files: FileStatus[], seconds: number, nameOf = this.#nameOf): void {
    this.#nameOf = nameOf;
    this.#files = files;
    this.#seconds = seconds || 1;
    const shapes = files.flatMap(shapesOf);
    this.#shapes = shapes;
    const columns = [...DRAWING_ORDER, ...MARKS].map((kind) =>
      shapes.map(({ series, to }) => (series === kind ? to : null)),
    );
    const height = this.isOverview ? OVERVIEW_PIXELS : AXIS_PIXELS + 4 + ROW_PIXELS * Math.max(files.length, 1);
    this.chart.setSize({ width: this.chart.root.parentElement?.clientWidth ?? 0, height });
    this.chart.setData([shapes.map(({ row }) => row + 0.5), ...columns]);
  }

  #bars(stage: number): uPlot.Series {
    const facet = (pick: (shape: Shape) => number | null) => ({
      unit: 1 as const,
      values: () => this.#shapes.map(pick),
    });
    const disp = { y0: facet(({ from = 0 }) => from), y1: facet(({ series, to }) => (series === stage ? to : null)) };
    const size: [number, number, number] = this.isOverview ? [1, Infinity, 0.5] : [1, ROW_PIXELS - 5, ROW_PIXELS - 5];
    const paths = uPlot.paths.bars?.({ size, disp } as uPlot.Series.BarsPathBuilderOpts);
    return { label: STAGES[stage], fill: colour(`stage-${stage}`), width: 0, points: { show: false }, paths };
  }

  /** An axis that names each row, in at most `share` of the chart's width. */
  #labels(side: 1 | 3, labelOf: (file: FileStatus) => string, share: number): uPlot.Axis {
    const fit = (text: string, chart: uPlot) => {
      const most = Math.floor((chart.width * share) / CHARACTER_PIXELS);
      return text.length > most ? `…${text.slice(1 - most)}` : text;
    };
    return {
      ...AXIS,
      scale: 'x',
      side,
      show: !this.isOverview,
      grid: { show: false },
      space: 1,
      splits: () => this.#files.map((_, row) => row + 0.5),
      values: (chart) => this.#files.map((file) => fit(labelOf(file), chart)),
      size: (_chart, labels) => 10 + CHARACTER_PIXELS * Math.max(0, ...(labels ?? []).map(({ length }) => length)),
    };
  }
}

function marks(kind: (typeof MARKS)[number]): uPlot.Series {
  const stroke = colour(kind === 'failure' ? 'bad' : 'text');
  return {
    paths: () => null,
    points: { show: true, size: 9, width: 2, stroke, fill: kind === 'hedge' ? colour('card') : stroke },
  };
}
