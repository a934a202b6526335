import { type DaemonConfig, readDaemonConfig } from '../../config/daemon-config.js';
import { readProfile } from '../../config/environment/profile.js';
import { parseBucket } from '../../config/syntax/s3-uri.js';
import { invalid } from '../../errors.js';
import { DaemonClient, DaemonError, defaultUrl } from '../../library/daemon-client.js';
import { type Finding, fail, ok, warn } from '../../server/doctor/finding.js';
import { checkHost } from '../../server/doctor/host.js';
import { checkStart } from '../../server/doctor/start.js';
import { checkStore } from '../../server/doctor/store.js';
import { Output } from '../output/output.js';
import { DAEMON_SETTINGS, parseDaemonFlags } from '../syntax/daemon-flags.js';
import { OUTPUT_FLAGS } from '../syntax/flags.js';

const STATUS_TIMEOUT = 2000;
const RECENT_BURSTS = 5;
const ONLY_FOR_COMMANDS = 'the commands find the store, but the daemon takes it only from S3ND_ENDPOINT_URL';

const USAGE = 's3nd doctor [--json] [settings] [s3://bucket]';
const HELP = `Usage: ${USAGE}

Checks this host and the way to the store against the daemon's settings, given as the same flags or variables, and
says what to change. If that daemon is running, it also says what held its recent bursts back. It writes nothing.
The status is 1 if a check fails, as it does for any setting with which the daemon would not start.

Examples:
  s3nd doctor -endpoint-url https://s3.example.org -upload-bwlimit-total 4G s3://raw
  (set -a; . /etc/s3nd/a.env; s3nd doctor)`;

/** Whether the daemon with these settings is running, and what it has to say of its latest bursts. */
async function askDaemon(config: DaemonConfig): Promise<{ isRunning: boolean; findings: Finding[] }> {
  const {
    host,
    ports: [port],
    authToken: token,
  } = config;
  const client = new DaemonClient({ url: defaultUrl({ S3ND_HOST: host, S3ND_PORT: `${port}` }), token });
  const status = port
    ? await client.status({ signal: AbortSignal.timeout(STATUS_TIMEOUT) }).catch((error: Error) => error)
    : undefined;
  if (!status || status instanceof Error)
    return { isRunning: status instanceof DaemonError && 'version' in status.reply, findings: [] };
  const bursts = status.bursts?.slice(0, RECENT_BURSTS) ?? [];
  const advice = bursts.find((burst) => burst.advice)?.advice;
  const finding = advice
    ? warn('bursts', 'a setting or a buffer held a recent burst back', advice)
    : ok('bursts', 'no setting or buffer held the recent ones back');
  return { isRunning: Array.isArray(status.bursts), findings: bursts.length > 0 ? [finding] : [] };
}

async function examine(args: string[]): Promise<number> {
  const { values, on, operands } = parseDaemonFlags(args, ['json']);
  if (on.has('help') || on.has('h')) {
    console.log(HELP);
    return 0;
  }
  if (operands.length > 1) throw invalid(`usage: ${USAGE}`);
  const bucket = operands[0] === undefined ? undefined : parseBucket(operands[0]);
  const own = values.get('endpoint-url') || process.env.S3ND_ENDPOINT_URL;
  const endpoint = own || (await readProfile(undefined)).endpoint();
  const config = readDaemonConfig(values, { ...process.env, S3ND_ENDPOINT_URL: endpoint });
  const output = new Output({ json: on.has('json'), hasNoBar: true });
  const daemon = await askDaemon(config);
  const findings = [
    ...(own ? [] : [fail('endpoint', ONLY_FOR_COMMANDS, `set S3ND_ENDPOINT_URL=${endpoint}`)]),
    ...(await checkStart(config, daemon.isRunning)),
    ...checkHost(config),
    ...(await checkStore(config, bucket)),
    ...daemon.findings,
  ];
  for (const finding of findings) {
    const { level, check, detail, fix } = finding;
    output.print(`${level.toUpperCase().padEnd(5)}${check}: ${detail}`, { event: 'finding', ...finding });
    if (fix && !output.isJson) output.print(`     fix: ${fix}`, {});
  }
  return findings.some(({ level }) => level === 'fail') ? 1 : 0;
}

export const run = Object.assign(examine, { flags: { ...DAEMON_SETTINGS, ...OUTPUT_FLAGS } });
