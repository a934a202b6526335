// Gives a request its credentials, and new ones when the store says that they have run out.

import { pause } from '../../abort.js';
import { longestWaitOf } from '../../config/engine-options.js';
import { formatDuration } from '../../config/syntax/units.js';
import type { Keyring, Keys } from '../../credentials/keyring.js';
import { asS3ndError, messageOf, throwIfAborted } from '../../errors.js';
import type { SendOptions } from '../../scheduler/calls.js';
import { backoff } from '../../scheduler/core/requests/retry.js';
import type { Observer } from '../../scheduler/host.js';
import type { Scheduler } from '../../scheduler/scheduler.js';
import type { Operation, Output, S3Call } from '../../worker/messages.js';

const MOST_RENEWALS = 2;

const LONGEST_WAIT_FOR_KEYS = 5000;

/**
 * A fetch that fails spends a try, unless the job is waiting out an outage: the keys often come from the store itself.
 * Resolves with the result, and the number of the try that got it.
 */
async function fetching<Result>(
  { keyring, observer }: Signer,
  fetch: () => Promise<Result> | undefined,
  { policy, signal, onTry }: SendOptions,
  firstTry = 1,
): Promise<[Result | undefined, number]> {
  const patientUntil = performance.now() + (((policy.isPatientAtOnce || keyring.hasHadKeys) && policy.patience) || 0);
  for (let [tries, rounds] = [firstTry, 1]; ; rounds++) {
    onTry?.(tries);
    try {
      return [await fetch(), tries];
    } catch (error) {
      const isPatient = performance.now() < patientUntil;
      if (!asS3ndError(error).retryable || (!isPatient && tries++ >= policy.tries)) throw error;
      if (isPatient && rounds === 2 && keyring.takeWarning())
        observer.warn(`${messageOf(error)}; waiting for up to ${formatDuration(policy.patience ?? 0)}`);
      if (policy.backoff) await pause(Math.min(backoff(rounds, Math.random()), LONGEST_WAIT_FOR_KEYS), signal);
    }
  }
}

interface Signer {
  scheduler: Scheduler;
  keyring: Keyring;
  observer: Observer;
}

export async function sendSigned<Name extends Operation>(
  signer: Signer,
  call: S3Call<Name>,
  options: SendOptions,
): Promise<Output<Name>> {
  const { scheduler, keyring } = signer;
  const { signal, policy } = options;
  const atHand = keyring.current;
  const [first, tries] = atHand
    ? [atHand, 1]
    : await fetching(signer, () => keyring.get(signal, longestWaitOf(policy)), options);
  let used = first as Keys;
  const credentials = () => (used = keyring.current ?? used);
  const signing = { credentials, tries };
  for (let renewals = 0; ; renewals++) {
    try {
      return await scheduler.send(call, options, signing);
    } catch (error) {
      const renew = () => keyring.renewAfter(error, used, signal, longestWaitOf(policy));
      // Without patience, the store's refusal says more than a failure to get other keys.
      const renewing = () =>
        policy.patience
          ? fetching(signer, renew, { ...options, onTry: undefined }, policy.tries).then(([has]) => has)
          : renew();
      if (renewals >= MOST_RENEWALS || !(await renewing()?.catch(() => throwIfAborted(signal)))) throw error;
    }
  }
}
