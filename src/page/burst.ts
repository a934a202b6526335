// One burst: what held it up, and its files a page at a time.
import { counted, formatBytes, formatSeconds, namerOf } from '../format.js';
import type { BurstStatus, FileStatus } from '../server/status/shapes.js';
import { byId, element, fill } from './dom.js';
import { MARKS, Waterfall } from './waterfall.js';
import * as words from './words.js';

const PAGE = 48;

let shown = { id: '', files: [] as FileStatus[], seconds: 0, page: 0 };
let pointedInOverview = 0;

const pageOf = (row: number) => Math.floor(row / PAGE);
const lastToFinish = (files: FileStatus[]) =>
  files.reduce((last, { ended }, row) => (ended > (files[last]?.ended ?? 0) ? row : last), 0);

function secondsIn(file: FileStatus, stage: number): string {
  const stretches = words.stretchesOf(file).filter((stretch) => stretch.stage === stage);
  return formatSeconds(stretches.reduce((sum, { from, to }) => sum + to - from, 0));
}

const COLUMNS: [string, (file: FileStatus) => string][] = [
  ['Object', ({ uri }) => uri],
  ['Size', ({ size_bytes }) => formatBytes(size_bytes)],
  ['Outcome', words.outcomeOf],
  ['Priority', ({ priority }) => priority],
  ['Address', ({ attempts }) => words.addressesOf(attempts)],
  ...words.STAGES.map((name, stage): (typeof COLUMNS)[number] => [name, (file) => secondsIn(file, stage)]),
  ['File', ({ file }) => file],
  ['Error', ({ msg = '' }) => msg],
];

const overview = new Waterfall(byId('overview'), true, (row) => {
  pointedInOverview = row ?? pointedInOverview;
});
const waterfall = new Waterfall(byId('waterfall'), false, (row) => {
  const file = row === undefined ? undefined : shown.files[shown.page * PAGE + row];
  fill(
    byId('pointed'),
    file
      ? `${file.uri}: ${formatBytes(file.size_bytes)} in ${formatSeconds(file.ended - file.began)}, ${words.outcomeOf(file)}`
      : '',
  );
});

function turnTo(wanted: number): void {
  const { files, seconds } = shown;
  const lastPage = pageOf(files.length - 1);
  shown.page = Math.max(Math.min(wanted, lastPage), 0);
  const first = shown.page * PAGE;
  const rows = files.slice(first, first + PAGE);
  waterfall.show(rows, seconds, namerOf(files.map(({ uri }) => uri)));
  fill(byId('range'), `Files ${first + 1} to ${first + rows.length} of ${files.length}`);
  // Not `disabled`, which would drop the focus.
  byId('previous').ariaDisabled = `${shown.page === 0}`;
  byId('next').ariaDisabled = `${shown.page === lastPage}`;
  const { style } = overview.chart.root.querySelector('.u-select') as HTMLElement;
  Object.assign(style, {
    left: '0',
    width: '100%',
    top: `${(100 * first) / files.length}%`,
    height: `${(100 * rows.length) / files.length}%`,
  });
  const cells = (file: FileStatus) => COLUMNS.map(([, textOf]) => element('td', '', textOf(file)));
  fill(byId('rows'), ...rows.map((file) => element('tr', '', ...cells(file))));
}

export function showBurst(burst: BurstStatus, files: FileStatus[]): void {
  fill(byId('burst-name'), words.nameOfBurst(burst));
  fill(
    byId('burst-facts'),
    [
      words.clockTime(burst.began_at),
      words.factsOfBurst(burst),
      ...words.marksOf(burst),
      words.overFloor(burst),
      `id ${burst.id}`,
    ]
      .filter(Boolean)
      .join(' · '),
  );
  fill(byId('explanation'), words.accountOf(burst));
  byId<HTMLAnchorElement>('link').href = `?${new URLSearchParams({ burst: burst.id })}`;
  const gone = burst.file_count - files.length;
  fill(
    byId('gone'),
    gone > 0
      ? `${counted(gone, 'file')} of it ${gone === 1 ? 'has' : 'have'} left the history. The daemon's log has each one.`
      : '',
  );
  byId('waterfall').hidden = files.length === 0;
  const page = burst.id === shown.id ? shown.page : pageOf(lastToFinish(files));
  shown = { id: burst.id, files, seconds: burst.duration_seconds, page };
  byId('paging').hidden = files.length <= PAGE;
  if (files.length > PAGE) overview.show(files, shown.seconds);
  turnTo(page);
}

const key = (className: string, name: string) => element('li', '', element('i', className), name);
byId('legend').append(
  ...words.STAGES.map((name, stage) => key(`stage-${stage}`, name)),
  ...MARKS.map((mark) => key(mark, mark.charAt(0).toUpperCase() + mark.slice(1))),
);
byId('columns').append(element('tr', '', ...COLUMNS.map(([name]) => element('th', '', name))));
byId('previous').onclick = () => turnTo(shown.page - 1);
byId('next').onclick = () => turnTo(shown.page + 1);
byId('last').onclick = () => turnTo(pageOf(lastToFinish(shown.files)));
overview.chart.over.onclick = () => turnTo(pageOf(pointedInOverview));
