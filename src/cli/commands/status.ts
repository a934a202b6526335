import { invalid, printable, quote } from '../../errors.js';
import { counted, formatSeconds } from '../../format.js';
import { DaemonClient } from '../../library/daemon-client.js';
import * as words from '../../page/words.js';
import type { DaemonStatus, FileStatus } from '../../server/status/shapes.js';
import { outputFor } from '../output/output.js';
import { interruptibly } from '../running/run-job.js';
import { command } from '../syntax/arguments.js';
import { DAEMON_FLAG } from '../syntax/flags.js';

const MOST_BURSTS = 10;
const BAR_WIDTH = 40;
/** One for each stage. */
const MARKS = '.c#s';

function waterfall(files: FileStatus[]): string[] {
  const end = files.reduce((latest, { ended }) => Math.max(latest, ended), 0);
  const rows = files.map((file) => {
    const stretches = words.stretchesOf(file);
    const bar = Array.from({ length: BAR_WIDTH }, (_, column) => {
      const time = ((column + 0.5) * end) / BAR_WIDTH;
      return MARKS[stretches.findLast(({ from, to }) => from <= time && time < to)?.stage ?? -1] ?? ' ';
    });
    const notes = [words.outcomeOf(file), file.priority, words.addressesOf(file.attempts)].filter(Boolean).join(', ');
    return `  |${bar.join('')}| ${formatSeconds(file.ended - file.began).padStart(7)}  ${words.nameOfFile(file)}: ${notes}`;
  });
  return [`  ${words.STAGES.map((stage, index) => `${MARKS[index]} ${stage.toLowerCase()}`).join('   ')}`, ...rows];
}

function describe({ version, endpoint, live, bursts, errors, files, history_limit }: DaemonStatus): string[] {
  const lines = [`s3nd ${version}, sending to ${endpoint}`];
  for (const [name, value, detail] of words.liveFacts(live)) lines.push(`${name}: ${value} (${detail})`);
  for (const { address, healthy, connections } of live.addresses)
    lines.push(`Address ${address}: ${healthy ? 'healthy' : 'failing'}, ${counted(connections, 'connection')}`);
  if (bursts.length === 0) lines.push('', words.nothingYet(history_limit), `  ${words.FIRST_UPLOAD}`);
  for (const burst of bursts.slice(0, MOST_BURSTS)) {
    const facts = [words.factsOfBurst(burst), burst.failed > 0 && `${burst.failed} failed`, words.overFloor(burst)];
    lines.push(
      '',
      `${words.clockTime(burst.began_at)} ${words.nameOfBurst(burst)}: ${facts.filter(Boolean).join(', ')}`,
      `  ${words.accountOf(burst)}`,
    );
  }
  if (files) lines.push('', ...waterfall(files));
  if (errors.length > 0) lines.push('', 'Recent errors');
  for (const { at, code, msg, count, advice } of errors)
    lines.push(`${words.clockTime(at)} ${code} ${msg}${count > 1 ? ` (${count} times)` : ''}`, `  ${advice}`);
  return lines;
}

export const run = command(
  {
    name: 'status',
    operands: '[SLUG]',
    count: [0, 1],
    description:
      "Prints a running daemon's state, its recent bursts and what held each up. With a slug, it shows that burst file by\nfile. " +
      'A token is taken from S3ND_AUTH_TOKEN or S3ND_AUTH_TOKEN_FILE.',
    flags: DAEMON_FLAG,
    options: [],
    examples: ['s3nd status', 's3nd status exposure-7'],
  },
  (given) => {
    const output = outputFor(given, { hasNoBar: true });
    return interruptibly(output, async (signal) => {
      const client = new DaemonClient({ url: given.text('daemon') });
      let status = await client.status({ signal });
      const [slug] = given.operands;
      if (slug !== undefined) {
        const burst = status.bursts.find((each) => each.slug === slug);
        if (!burst) throw invalid(`no recent burst has the slug ${quote(slug)}`);
        status = await client.status({ burst: burst.id, signal });
        status.bursts = status.bursts.filter(({ id }) => id === burst.id);
      }
      if (output.isJson) output.print('', { event: 'status', ...status });
      else console.log(describe(status).map(printable).join('\n'));
    });
  },
);
