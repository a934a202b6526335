// Runs the benchmark's cases, each on a link of its own, and prints Markdown tables. docs/benchmarks.md has the method.
import { execFileSync, spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { BURSTS, LONG_RUN, LONG_TRANSFERS, MEMORY, RACES, TROUBLES } from './cases.js';
import { chart } from './chart.js';
import { drawCase } from './drawn-cases.js';
import { beside, median, round, S3ND } from './stage.js';
import { TREES } from './trees.js';

const USAGE = `Usage: npm run bench -- [sweep] [burst] [trouble] [flood] [transfers] [race] [resync] [long] [stores] [watch] [memory] [parsers] [options]      (Linux, root; all by default)

  --peer COMMAND   Also time this s3nd-compatible daemon; may be repeated
  --alone          Leave out the SDK's baseline and the other tools
  --tools A,B      The other tools to time (default s5cmd,rclone,aws)
  --only TEXT      Only the cases whose names contain this
  --seeds A-B      The sweep's cases (default 1-20)
  --runs N         Runs of each case; the tables give the median (default 1)
  --chart FILE     Write the bursts as an SVG chart`;

const { values: options, positionals: suites } = parseArgs({
  allowPositionals: true,
  options: {
    peer: { type: 'string', multiple: true, default: [] },
    alone: { type: 'boolean' },
    only: { type: 'string', default: '' },
    tools: { type: 'string', default: 's5cmd,rclone,aws' },
    runs: { type: 'string', default: '1' },
    seeds: { type: 'string', default: '1-20' },
    chart: { type: 'string' },
    help: { type: 'boolean' },
  },
});

const chosen = (cases) => Object.entries(cases).filter(([name]) => name.includes(options.only));
const repeat = (measure) => Array.from({ length: Number(options.runs) }, measure);
const printRow = (...cells) => console.log(`| ${cells.join(' | ')} |`);
const printHead = (...cells) => console.log(`\n| ${cells.join(' | ')} |\n|${'---|'.repeat(cells.length)}`);
const middle = (runs, pick) => round(median(runs.map(pick)));

function overLink(script, args, env = {}, wrapper = []) {
  const command = [...wrapper, process.execPath, beside(script), ...args];
  return JSON.parse(
    execFileSync(beside('long-haul'), command, {
      env: { ...process.env, ...env },
      stdio: ['ignore', 'pipe', 'inherit'],
    }),
  );
}

const OURS = ['s3nd', S3ND];
const peers = options.peer.map((peer) => [peer, ['sh', '-c', `exec ${peer}`]]);

const isInstalled = (tool) => spawnSync('sh', ['-c', `command -v ${tool}`]).status === 0;

const otherTools = () => (options.alone ? [] : options.tools.split(',').filter(isInstalled));

function sweep() {
  if (!['haproxy', 'nginx'].every(isInstalled))
    return console.log('\nThe sweep needs the packages haproxy and nginx-light.');
  const [first, last = first] = options.seeds.split('-').map(Number);
  const ratios = [];
  printHead('seed', 'link', 'burst', 'over the floor', 'first burst', 'bytes', 'failed');
  for (let seed = first; seed <= last; seed++) {
    const { rtt, mbit, queueMs, loss, host, receiverMiB, front, sensors, mib, spread } = drawCase(seed);
    const link = { RTT_MS: rtt, MBIT: mbit, QUEUE_MS: queueMs, LOSS: loss, HOST: host, FAR_RMEM_MIB: receiverMiB };
    const shape = [
      `--sensors=${sensors}`,
      `--mib=${mib}`,
      `--spread=${spread}`,
      ...(front ? [`--front=${front}`] : []),
    ];
    const env = { S3ND_UPLOAD_PARTSIZE: process.env.S3ND_UPLOAD_PARTSIZE ?? 'auto', ...link };
    const run = overLink('burst.js', [...shape, '--bare', '--idle=1.5', '--', ...S3ND], env);
    const failed = Math.max(run.failed, Math.sign(run.missingBytes));
    const settings = Object.entries(link).map((pair) => pair.join('='));
    printRow(
      seed,
      settings.join(' '),
      shape.join(' '),
      run.medianOverFloor,
      run.firstOverFloor,
      run.bytesOverPayload,
      failed,
    );
    ratios.push(run.medianOverFloor);
    if (failed > 0) process.exitCode = 1;
  }
  const quantile = (part) => ratios.toSorted((a, b) => a - b)[Math.ceil(part * ratios.length) - 1];
  console.log(`\nMedian ${quantile(0.5)}, 90th percentile ${quantile(0.9)}, worst ${quantile(1)}.`);
}

function burst() {
  const baseline = options.alone ? [] : [['SDK defaults', [process.execPath, beside('sdk-daemon.js')]]];
  const daemons = [OURS, ...baseline, ...peers];
  const rows = new Map();
  printHead('case', 'daemon', 'over the floor', 'range', 'bytes', 'CPU s/GiB', 'MiB', 'failed');
  for (const [name, { env, args = [], oursOnly, needs = [] }] of chosen(BURSTS)) {
    if (!needs.every(isInstalled)) {
      printRow(name, `needs ${needs.join(' and ')}`);
      continue;
    }
    const entrants = oursOnly ? daemons.slice(0, 1) : daemons;
    // The daemons take turns, so that a noisy minute hits them alike.
    const rounds = repeat(() => entrants.map(([, command]) => overLink('burst.js', [...args, '--', ...command], env)));
    rows.set(name, new Map());
    for (const [index, [daemon]] of entrants.entries()) {
      const runs = rounds.map((results) => results[index]);
      const ratios = runs.map((run) => run.medianOverFloor);
      const failed = runs.reduce((sum, run) => sum + Math.max(run.failed, Math.sign(run.missingBytes)), 0);
      const costs = ['bytesOverPayload', 'cpuSecondsPerGiB', 'peakMiB'].map((field) =>
        field === 'cpuSecondsPerGiB' && !args.includes(LONG_RUN[0]) ? '' : middle(runs, (run) => run[field]),
      );
      printRow(name, daemon, round(median(ratios)), `${Math.min(...ratios)}–${Math.max(...ratios)}`, ...costs, failed);
      rows.get(name).set(daemon, median(ratios));
      if (daemon === 's3nd' && failed > 0) process.exitCode = 1;
    }
  }
  if (options.chart) writeFileSync(options.chart, chart(rows));
}

function trouble() {
  printHead('case', 'daemon', 'seconds of each burst', 'worst over the floor', 'backlog', 'bytes', 'failed');
  for (const [name, { env, args }] of chosen(TROUBLES)) {
    for (const [daemon, command] of repeat(() => [OURS, ...peers]).flat()) {
      const run = overLink('burst.js', [...args, '--', ...command], env);
      const failed = Math.max(run.failed, Math.sign(run.missingBytes));
      printRow(
        name,
        daemon,
        run.seconds.join(', '),
        run.worstOverFloor,
        run.backlogOverFloor,
        run.bytesOverPayload,
        failed,
      );
      if (daemon === 's3nd' && failed > 0) process.exitCode = 1;
    }
  }
}

function flood() {
  printHead('50,000 uploads of 4 KiB', 'CPU ms each', 'MiB', 'failed');
  const withoutHistory = ['s3nd, with no status history', [...S3ND, '-status-history=0']];
  const daemons = [OURS, withoutHistory, ...peers];
  const runs = repeat(() => overLink('flood.js', ['50000', ...daemons.map(([, command]) => JSON.stringify(command))]));
  for (const [index, [daemon]] of daemons.entries()) {
    const figures = runs.map((run) => run[index]);
    const failed = figures.reduce((total, run) => total + run.failed, 0);
    const cpu = median(figures.map((run) => run.cpuMsEach));
    printRow(
      daemon,
      cpu.toFixed(3),
      middle(figures, (run) => run.peakMiB),
      failed,
    );
  }
}

function transfers() {
  const tools = ['s3nd', ...otherTools()];
  printHead('seconds', ...tools);
  for (const [tree] of chosen(TREES)) {
    const runs = repeat(() => overLink('transfers.js', [tree, ...tools]));
    for (const step of ['sync', 'resync', 'download']) {
      printRow(`${step}: ${tree}`, ...tools.map((tool) => middle(runs, (run) => run[tool][step])));
    }
  }
}

function race() {
  if (!['minio', 's5cmd', '/usr/bin/time'].every(isInstalled))
    return console.log('\nThe race needs minio, s5cmd and GNU time.');
  const tools = [...new Set(['s3nd', 's5cmd', ...otherTools()])];
  printHead('seconds, CPU seconds, peak MiB', ...tools, 'over s5cmd');
  const ratios = chosen(RACES).map(([name]) => {
    const stdio = ['ignore', 'pipe', 'inherit'];
    const run = JSON.parse(
      execFileSync(process.execPath, [beside('race.js'), name, options.runs, ...tools], { stdio }),
    );
    const cells = Object.values(run).map(
      ({ seconds, cpuSeconds, peakMiB }) => `${round(seconds)}, ${round(cpuSeconds)}, ${Math.round(peakMiB)}`,
    );
    const ratio = run.s3nd.seconds / run.s5cmd.seconds;
    printRow(name, ...cells, round(ratio));
    return ratio;
  });
  console.log(`\nThe geometric mean is ${round(ratios.reduce((a, b) => a * b) ** (1 / ratios.length))}.`);
}

function resync() {
  if (!isInstalled('radosgw'))
    return console.log('\nThe re-sync on Ceph needs the packages radosgw, ceph-mon and ceph-osd.');
  const runs = repeat(() => overLink('resync.js', !options.alone && isInstalled('s5cmd') ? ['s5cmd'] : []));
  printHead('2,000 unchanged files on Ceph', 'seconds');
  for (const way of Object.keys(runs[0]))
    printRow(
      way,
      middle(runs, (run) => run[way]),
    );
}

function long() {
  printHead('case', 'result');
  for (const [name, { args, env }] of chosen(LONG_TRANSFERS))
    for (const run of repeat(() => overLink('long-transfers.js', args, env))) printRow(name, JSON.stringify(run));
}

function stores() {
  if (!isInstalled('radosgw'))
    return console.log('\nThe copy between stores needs the packages radosgw, ceph-mon and ceph-osd.');
  const tools = ['s3nd', ...(!options.alone && isInstalled('rclone') ? ['rclone'] : [])];
  printHead('seconds from a near store to a far one', ...tools);
  for (const [tree] of chosen(TREES)) {
    const runs = repeat(() =>
      overLink('between-stores.js', [tree, ...tools], {}, [beside('../test/support/with-ceph')]),
    );
    printRow(tree, ...tools.map((tool) => middle(runs, (run) => run[tool])));
  }
}

function watch() {
  printHead('sync --watch', 'result');
  for (const { seconds, overFloor } of repeat(() => overLink('watch.js', ['burst'])))
    printRow('23 files of 4 MiB', `${overFloor} times the floor (${seconds.join(', ')} s)`);
  const { percentOfCore, peakMiB } = overLink('watch.js', ['rest'], { RTT_MS: '2' });
  printRow('at rest over 100,000 files', `${percentOfCore}% of a core, ${peakMiB} MiB`);
}

function memory() {
  printHead('command', 'peak MiB', 'seconds');
  for (const [name, args] of chosen(MEMORY)) {
    const runs = repeat(() => overLink('memory.js', args));
    printRow(
      name,
      middle(runs, (run) => run.peakMiB),
      middle(runs, (run) => run.seconds),
    );
  }
  printHead('the daemon and three streams', 'MiB before', 'peak', 'idle afterwards');
  for (const run of repeat(() => overLink('idle-memory.js', []))) printRow('resident', ...Object.values(run));
}

const SUITES = {
  sweep,
  burst,
  trouble,
  flood,
  transfers,
  race,
  resync,
  long,
  stores,
  watch,
  memory,
  parsers: () => spawnSync(process.execPath, [beside('parsers.js')], { stdio: 'inherit' }),
};
if (options.help || process.getuid?.() !== 0 || suites.some((suite) => !SUITES[suite])) {
  console.log(USAGE);
  process.exit(options.help ? 0 : 1);
}
for (const suite of suites.length > 0 ? suites : Object.keys(SUITES)) SUITES[suite]();
