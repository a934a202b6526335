import { invalid, printable, quote } from '../../errors.js';
import { lookAt } from '../../files/calls/quick-fs.js';
import { counted, formatSeconds, namerOf } from '../../format.js';
import { DaemonClient } from '../../library/daemon-client.js';
import * as words from '../../page/words.js';
import { type LoggedBurst, readLogs } from '../../server/status/from-logs.js';
import type { BurstStatus, DaemonStatus, FileStatus } from '../../server/status/shapes.js';
import { type Output, outputFor } from '../output/output.js';
import { interruptibly } from '../running/run-job.js';
import { command, refuseFlags } from '../syntax/arguments.js';
import { DAEMON_FLAG } from '../syntax/flags.js';

const MOST_BURSTS = 10;
const BAR_WIDTH = 40;
/** One for each stage. */
const MARKS = '.c#s-';

function waterfall(files: FileStatus[]): string[] {
  const end = files.reduce((latest, { ended }) => Math.max(latest, ended), 0);
  const nameOf = namerOf(files.map(({ uri }) => uri));
  const rows = files.map((file) => {
    const stretches = words.stretchesOf(file);
    const bar = Array.from({ length: BAR_WIDTH }, (_, column) => {
      const time = ((column + 0.5) * end) / BAR_WIDTH;
      return MARKS[stretches.findLast(({ from, to }) => from <= time && time < to)?.stage ?? -1] ?? ' ';
    });
    const notes = [words.outcomeOf(file), file.priority, words.addressesOf(file.attempts)].filter(Boolean).join(', ');
    return `  |${bar.join('')}| ${formatSeconds(file.ended - file.began).padStart(7)}  ${nameOf(file.uri)}: ${notes}`;
  });
  return [`  ${words.STAGES.map((stage, index) => `${MARKS[index]} ${stage.toLowerCase()}`).join('   ')}`, ...rows];
}

function describeBurst(burst: BurstStatus & Partial<LoggedBurst>): string[] {
  const facts = [
    words.factsOfBurst(burst),
    ...words.marksOf(burst),
    burst.cut_off && 'cut off',
    words.overFloor(burst),
  ];
  const name = `${words.nameOfBurst(burst)}${burst.host ? ` on ${burst.host}` : ''}`;
  return [
    '',
    `${words.clockTime(burst.began_at)} ${name}: ${facts.filter(Boolean).join(', ')}`,
    `  ${words.accountOf(burst)}`,
  ];
}

const hadTrouble = ({ late, failed, cut_off }: LoggedBurst) => late || failed > 0 || cut_off;

/** Without a slug, only the bursts that had trouble are told one by one. */
function describeLogs({ bursts, starts }: Awaited<ReturnType<typeof readLogs>>, slug: string | undefined): string[] {
  const count = (test: (burst: LoggedBurst) => unknown) => bursts.filter(test).length;
  const endOf = (burst: LoggedBurst) => Date.parse(burst.began_at) + burst.duration_seconds * 1000;
  const hosts = counted(new Set(bursts.map(({ host }) => host)).size, 'host');
  const lines = [
    `${counted(bursts.length, 'burst')} on ${hosts}: ${count(({ late }) => late)} late, ${count(({ failed }) => failed)} with failures, ${count(({ cut_off }) => cut_off)} cut off`,
  ];
  if (slug === undefined)
    for (const { time, host, after_crash } of starts)
      lines.push(
        `${words.clockTime(time)} s3nd started on ${host}${after_crash ? ', after it had been killed or had crashed' : ''}`,
      );
  else if (bursts.length > 1) {
    const last = bursts.reduce((a, b) => (endOf(b) > endOf(a) ? b : a));
    const seconds = (endOf(last) - Date.parse(bursts[0]?.began_at ?? '')) / 1000;
    lines.push(
      `From the first start to the last end took ${formatSeconds(seconds)}, by the hosts' own clocks. ${last.host} ended last.`,
    );
  }
  for (const burst of bursts.filter((each) => slug !== undefined || hadTrouble(each) || bursts.length <= MOST_BURSTS))
    lines.push(
      ...describeBurst(burst),
      ...(slug === undefined ? [] : [`  id ${burst.id}`, ...burst.failed_files.map((uri) => `  FAILED ${uri}`)]),
    );
  return lines;
}

async function answerFromLogs(output: Output, logs: string[], operands: string[]): Promise<void> {
  // A shell's wildcard after --log gives further logs as operands.
  const slug = operands.length > 0 && !(await lookAt(operands.at(-1) ?? ''))?.isFile() ? operands.pop() : undefined;
  const night = await readLogs([...logs, ...operands], slug);
  if (slug !== undefined && night.bursts.length === 0)
    throw invalid(`no burst in the logs has the slug ${quote(slug)}`);
  if (output.isJson) output.print('', { event: 'status', ...night });
  else console.log(describeLogs(night, slug).map(printable).join('\n'));
}

function describe(status: DaemonStatus): string[] {
  const { live, bursts, errors, files, history_limit, problem } = status;
  const lines = [`s3nd ${words.aboutDaemon(status)}`, ...(problem ? [problem] : [])];
  for (const [name, value, detail] of words.liveFacts(live)) lines.push(`${name}: ${value} (${detail})`);
  for (const { address, healthy, connections } of live.addresses)
    lines.push(`Address ${address}: ${words.healthOf(healthy, problem)}, ${counted(connections, 'connection')}`);
  if (bursts.length === 0) lines.push('', words.nothingYet(history_limit), `  ${words.FIRST_UPLOAD}`);
  lines.push(...bursts.slice(0, MOST_BURSTS).flatMap(describeBurst));
  if (files) lines.push(`  id ${bursts[0]?.id}`, '', ...waterfall(files));
  if (errors.length > 0) lines.push('', 'Recent errors');
  for (const { at, code, msg, count, advice } of errors)
    lines.push(`${words.clockTime(at)} ${code} ${msg}${count > 1 ? ` (${count} times)` : ''}`, `  ${advice}`);
  return lines;
}

export const run = command(
  {
    name: 'status',
    operands: '[SLUG]',
    count: [0, Infinity],
    description:
      "Prints a running daemon's state, its recent bursts and what held each up. With a slug, it shows that burst file by\nfile. " +
      'A token is taken from S3ND_AUTH_TOKEN or S3ND_AUTH_TOKEN_FILE.',
    flags: {
      ...DAEMON_FLAG,
      log: {
        placeholder: 'FILE',
        repeatable: true,
        meaning: 'Answer from this log, with no daemon; may be repeated, as for several hosts',
      },
    },
    options: [],
    examples: ['s3nd status', 's3nd status exposure-7', 's3nd status --log host-a.log --log host-b.log exposure-7'],
  },
  (given) => {
    const output = outputFor(given, { hasNoBar: true });
    return interruptibly(output, async (signal) => {
      if (given.has('log')) {
        refuseFlags(given, ['daemon'], 'does not go with --log');
        return answerFromLogs(output, given.list('log'), [...given.operands]);
      }
      if (given.operands.length > 1) throw invalid('usage: s3nd status [options] [SLUG]; see s3nd status --help');
      const client = new DaemonClient({ url: given.text('daemon') });
      let status = await client.status({ signal });
      const [slug] = given.operands;
      if (slug !== undefined) {
        // It may be an id too. A daemon of an earlier release knows only the latest bursts.
        const find = ({ bursts }: DaemonStatus) => bursts.find((each) => each.slug === slug || each.id === slug);
        const burst =
          find(status) ??
          find(
            await client
              .status({ slug, burst: slug, signal })
              .catch((error) => (error.status === 400 ? status : Promise.reject(error))),
          );
        if (!burst)
          throw invalid(
            `no recent burst has the slug ${quote(slug)}; for earlier ones, give the daemon's log with --log`,
          );
        status = await client.status({ burst: burst.id, signal });
        status.bursts = status.bursts.filter(({ id }) => id === burst.id);
      }
      if (output.isJson) output.print('', { event: 'status', ...status });
      else console.log(describe(status).map(printable).join('\n'));
    });
  },
);
