// Gives a request its credentials, and new ones when the store says that they have run out.
import { pause } from '../../abort.js';
import { longestWaitOf } from '../../config/engine-options.js';
import type { Keyring, Keys } from '../../credentials/keyring.js';
import { asS3ndError } from '../../errors.js';
import type { SendOptions } from '../../scheduler/calls.js';
import { backoff } from '../../scheduler/core/requests/retry.js';
import type { Scheduler } from '../../scheduler/scheduler.js';
import type { Operation, Output, S3Call } from '../../worker/messages.js';

const MOST_RENEWALS = 2;

/** A fetch that fails spends a try. Resolves with the keys, and the number of the try that got them. */
async function awaitKeys(keyring: Keyring, { policy, signal, onTry }: SendOptions): Promise<[Keys, number]> {
  for (let tries = 1; ; tries++) {
    onTry?.(tries);
    try {
      return [await keyring.get(signal, longestWaitOf(policy)), tries];
    } catch (error) {
      if (!asS3ndError(error).retryable || tries >= policy.tries) throw error;
      if (policy.backoff) await pause(backoff(tries, Math.random()), signal);
    }
  }
}

export async function sendSigned<Name extends Operation>(
  { scheduler, keyring }: { scheduler: Scheduler; keyring: Keyring },
  call: S3Call<Name>,
  options: SendOptions,
): Promise<Output<Name>> {
  const atHand = keyring.current;
  const [first, tries] = atHand ? [atHand, 1] : await awaitKeys(keyring, options);
  let used = first;
  const credentials = () => (used = keyring.current ?? used);
  const signing = { credentials, tries };
  for (let renewals = 0; ; renewals++) {
    try {
      return await scheduler.send(call, options, signing);
    } catch (error) {
      const mayRenew = renewals < MOST_RENEWALS;
      if (!mayRenew || !(await keyring.renewAfter(error, used, options.signal, longestWaitOf(options.policy))))
        throw error;
    }
  }
}
