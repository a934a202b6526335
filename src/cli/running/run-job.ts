import { constants } from 'node:os';
import { clientRetryPolicy } from '../../config/client-config.js';
import { unknownVariables } from '../../config/daemon-config.js';
import { isS3Uri } from '../../config/syntax/s3-uri.js';
import { RETRY_OPTIONS, spell } from '../../config/transfer-options.js';
import { asS3ndError, systemCode } from '../../errors.js';
import type { Patterns } from '../../files/filter/filter.js';
import { Engines } from '../../library/engines.js';
import type { Job } from '../../transfer/engine/job.js';
import { openShard } from '../../transfer/tree/shard.js';
import type { Request } from '../../transfer/verbs/request.js';
import { EXIT, exitStatusOf } from '../output/exit-status.js';
import type { Output, Style } from '../output/output.js';
import { outputFor } from '../output/output.js';
import type { Arguments, Syntax } from '../syntax/arguments.js';
import { command } from '../syntax/arguments.js';
import { STORE_FLAGS } from '../syntax/flags.js';
import { listsAsOneValue, paddedNames } from '../syntax/habits.js';
import { endingSignals } from './main.js';

const PATIENCE = 5 * 60_000;

/**
 * Runs `work` and gives the exit status. Ctrl-C, SIGTERM or a closed output abort it, and it cleans up after itself;
 * a second signal exits at once.
 */
export async function interruptibly(
  output: Output,
  work: (signal: AbortSignal) => Promise<void>,
  runsUntilStopped = false,
): Promise<number> {
  for (const warning of unknownVariables(process.env)) output.warn(warning);
  const controller = new AbortController();
  controller.signal.addEventListener('abort', () => output.ended.abort());
  let interruption = 0;
  const interrupt = (signal: NodeJS.Signals) => {
    interruption ||= 128 + constants.signals[signal];
    controller.abort();
  };
  for (const signal of endingSignals()) {
    process.on(signal, () => (interruption ? process.exit(interruption) : interrupt(signal)));
  }
  let outputError: unknown;
  process.stdout.on('error', (error) => {
    if (systemCode(error) === 'EPIPE') return interrupt('SIGPIPE');
    outputError ??= error;
    controller.abort();
  });
  try {
    await work(controller.signal);
    if (outputError) throw outputError;
    return output.exitStatus(output.tally.failed > 0 && !runsUntilStopped ? EXIT.failure : 0);
  } catch (error) {
    // The reader of a closed pipe has had enough, which needs no comment.
    if (interruption !== 128 + constants.signals.SIGPIPE) output.fail(asS3ndError(outputError ?? error));
    return interruption || output.exitStatus(exitStatusOf(outputError ?? error));
  } finally {
    output.bar?.stop();
  }
}

/** Runs `work` as one job on an engine of its own. One that `runsUntilStopped` is only told of a signal. */
export function withJob(
  given: Pick<Arguments, 'store' | 'settings' | 'operands'> & Partial<Arguments>,
  output: Output,
  work: (job: Job, request: Request, stop: AbortSignal) => Promise<void>,
  { runsUntilStopped = false, hasDestination = true } = {},
): Promise<number> {
  const { store, settings, sourceStore, operands, list = () => [], listed, filters, has, text } = given;
  return interruptibly(
    output,
    async (signal) => {
      listsAsOneValue(list).forEach(output.warn);
      paddedNames(listed ?? []).forEach(output.warn);
      output.explainLimits(settings);
      const shard = await openShard(settings);
      if (shard) output.beginShard(shard, { command: given.command ?? '', operands });
      const engines = new Engines(store, settings, output);
      try {
        const { engine, source } = await engines.for(sourceStore, !isS3Uri(operands.at(-1) ?? ''));
        const spec = {
          policy: clientRetryPolicy(settings, settings.tries || runsUntilStopped ? 0 : PATIENCE),
          settings: { ...settings, bwlimitTotal: undefined },
          signal: runsUntilStopped ? undefined : signal,
          meter: output.bar,
          namesStore: source !== undefined,
          subject: operands.join(' '),
        };
        const request: Request = {
          sources: hasDestination ? operands.slice(0, -1) : operands,
          destination: (hasDestination && operands.at(-1)) || '',
          sourceEngine: source ?? engine,
          listed,
          shard,
          filters,
          filterStyle: text?.('filter-style') as Patterns['filterStyle'],
          isGiven: (option) => has?.(spell(option, '-')) === true,
        };
        await engine.run(spec, (job) => work(job, request, signal));
      } finally {
        await engines.close();
      }
    },
    runsUntilStopped,
  );
}

/** A command that is one job at a store. Its last operand is a source like the others. */
export function storeCommand(
  { style, ...syntax }: Syntax & { style?: Style },
  work: (job: Job, given: Arguments, output: Output, request: Request) => Promise<void>,
) {
  const options = [...(syntax.options ?? []), ...RETRY_OPTIONS];
  return command({ ...syntax, flags: { ...syntax.flags, ...STORE_FLAGS }, options }, (given) => {
    const output = outputFor(given, style);
    return withJob(given, output, (job, request) => work(job, given, output, request), { hasDestination: false });
  });
}
