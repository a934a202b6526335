import { constants } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { readDaemonConfig } from '../../config/daemon-config.js';
import { flagOf, SETTINGS, type Setting } from '../../config/settings.js';
import { formatDuration } from '../../config/syntax/units.js';
import { invalid, quote } from '../../errors.js';
import { VERSION } from '../../package.js';
import { didYouMean } from '../../suggest.js';
import { endingSignals } from '../running/main.js';
import { parseDaemonFlags } from '../syntax/daemon-flags.js';
import { COMMANDS } from './index.js';

const settings: Setting[] = Object.values(SETTINGS);

function help(): string {
  const commands = Object.entries(COMMANDS).map(([name, { summary }]) => `  ${name.padEnd(12)}${summary}`);
  const flags = settings.map(
    (setting) =>
      `  -${flagOf(setting)}, ${setting.variable} (${setting.fallback ?? setting.otherwise})\n      ${setting.meaning}`,
  );
  return `Usage: s3nd [settings]          run the daemon
       s3nd COMMAND [options]   s3nd COMMAND --help describes each

Commands:
${commands.join('\n')}

Settings of the daemon, as flags or variables. A flag beats its variable.
${flags.join('\n')}
  -version
      Print the version.

Example:
  s3nd -endpoint-url https://s3.example.org -upload-bwlimit-total 950M &
  curl localhost:15555/upload -d file=/data/a.fits -d uri=s3://bucket/a.fits`;
}

export async function run(args: string[]): Promise<number> {
  // The options of a misspelt command would be refused as the daemon's.
  const isCommand = /^[^-]/.test(args[0] ?? '');
  const { values, on, operands } = parseDaemonFlags(isCommand ? args.slice(0, 1) : args, ['version']);
  if (on.size > 0 || operands[0] === 'help') {
    console.log(on.has('version') ? VERSION : help());
    return 0;
  }
  if (operands[0] !== undefined) {
    const suggestion = didYouMean(operands[0], Object.keys(COMMANDS)) || '; s3nd --help lists the commands';
    throw invalid(`unknown command ${quote(operands[0])}${suggestion}`);
  }
  const config = readDaemonConfig(values, process.env);
  const [{ startDaemon }, { createLog }] = await Promise.all([
    import('../../server/daemon.js'),
    import('../../server/log.js'),
  ]);

  const { log, close } = createLog();

  let signalled = false;
  const signal = new Promise<NodeJS.Signals>((resolve) => {
    for (const name of endingSignals()) {
      process.on(name, () => {
        if (signalled) process.exit(128 + constants.signals[name]);
        signalled = true;
        resolve(name);
      });
    }
  });
  const daemon = await startDaemon(config, log);
  // V8 takes objects that survive a collection for long-lived, and makes later ones in its old space. An upload's
  // objects only wait for a reply, so that costs CPU and memory. A changed flag voids cached bytecode, so it comes last.
  setFlagsFromString('--no-allocation-site-pretenuring');
  log.info(
    { signal: await signal },
    `shutting down; running uploads have ${formatDuration(config.shutdownTimeout)} to finish`,
  );
  const hasStopped = await daemon.stop();
  log.info('stopped');
  if (!(await close()) || !hasStopped) (await import('../../native/index.js')).addon?.exitWithoutWaiting();
  return 0;
}
