// Asks for the status again and again, and shows it.

import type { BurstStatus, DaemonStatus } from '../server/status/shapes.js';
import { showBurst } from './burst.js';
import { showBursts } from './burst-list.js';
import { byId, fill } from './dom.js';
import { showErrors, showLive } from './live.js';
import { aboutDaemon, clockTime, FIRST_UPLOAD, nothingYet } from './words.js';

const POLL_MS = 1000;
const PATIENCE_MS = 10_000;

/** `wanted` is the burst to show. */
type Fetched = DaemonStatus & { wanted?: string };

class Unauthorized extends Error {}

const [slugInput, troubleInput] = [byId<HTMLInputElement>('slug'), byId<HTMLInputElement>('only-trouble')];
const address = new URLSearchParams(location.search);
/** The burst that the user has picked, in place of the newest. */
let chosen = address.get('burst') ?? undefined;
let startedAt: string | undefined;
/** The state of the burst whose files are drawn. They are fetched again only when it changes. */
let drawn = '';
let timer: number | undefined;
let latestUpdate = 0;

const stateOf = ({ id, file_count, running, duration_seconds }: BurstStatus) =>
  `${id} ${file_count} ${running} ${duration_seconds}`;

function queryFor(burst: string | undefined): URLSearchParams {
  const all = { burst: burst ?? '', slug: slugInput.value, trouble: troubleInput.checked ? 'true' : '' };
  return new URLSearchParams(Object.entries(all).filter(([, value]) => value));
}

async function ask(burst?: string): Promise<DaemonStatus> {
  const token = sessionStorage.getItem('token');
  const response = await fetch(`status?${queryFor(burst)}`, {
    headers: token ? { authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => Promise.reject(new Error('The daemon does not answer. This page keeps trying.')));
  if (response.status === 401) throw new Unauthorized(token ? 'That token is wrong.' : '');
  const reply = await response.json().catch(() => undefined);
  if (!reply?.version)
    throw new Error(
      `Something other than the daemon answered, with status ${response.status}. The daemon may be down behind its proxy. This page keeps trying.`,
    );
  if (!response.ok) throw new Error(reply.msg);
  return reply;
}

/** A burst that has only just begun would replace the last one with an empty chart. One that hangs must show. */
const newestOf = (bursts: BurstStatus[]) =>
  bursts.find(
    ({ running, file_count, duration_seconds: age }) => file_count > 2 * running || age * 1000 > 2 * POLL_MS,
  ) ?? bursts[0];

async function fetchStatus(): Promise<Fetched> {
  const status = await ask();
  const burst = chosen ? status.bursts.find(({ id }) => id === chosen) : newestOf(status.bursts);
  const wanted = chosen ?? burst?.id;
  return wanted && (!burst || stateOf(burst) !== drawn) ? { ...(await ask(wanted)), wanted } : { ...status, wanted };
}

function choose(id: string | undefined): void {
  chosen = id;
  history.replaceState(null, '', `?${queryFor(id)}`);
  void update();
}

function show(status: Fetched): void {
  const { bursts, files, wanted } = status;
  const burst = bursts.find(({ id }) => id === wanted);
  const isSearching = slugInput.value !== '' || troubleInput.checked;
  startedAt ??= status.started_at;
  const notices = [
    status.problem,
    startedAt !== status.started_at && `The daemon restarted at ${clockTime(status.started_at)}.`,
    (startedAt !== status.started_at || (chosen && !burst)) &&
      `${chosen && !burst ? 'The daemon does not have that burst. ' : ''}For earlier bursts, run s3nd status --log on its log.`,
  ].filter(Boolean);
  fill(byId('notice'), notices.join(' '));
  byId('notice').hidden = notices.length === 0;
  byId('burst').hidden = !burst;
  byId('status').hidden = false;
  byId('history').hidden = bursts.length === 0 && !isSearching;
  byId('empty').hidden = bursts.length > 0 || isSearching;
  byId('follow').hidden = !chosen;
  fill(byId('about'), aboutDaemon(status));
  fill(byId('empty-text'), nothingYet(status.history_limit));
  showLive(status.live, status.problem);
  showErrors(status.errors);
  showBursts(bursts, wanted, choose);
  if (!burst || !files) return;
  showBurst(burst, files);
  drawn = stateOf(burst);
}

async function update(): Promise<void> {
  clearTimeout(timer);
  const number = ++latestUpdate;
  const outcome = await fetchStatus().catch((error: Error) => error);
  if (number !== latestUpdate) return;
  const problem = outcome instanceof Error ? outcome.message : '';
  const needsToken = outcome instanceof Unauthorized;
  fill(byId('problem'), problem);
  byId('problem').hidden = !problem;
  byId('sign-in').hidden = !needsToken;
  byId('status').classList.toggle('stale', outcome instanceof Error);
  if (needsToken) {
    sessionStorage.removeItem('token');
    byId('status').hidden = true;
    byId('token').focus();
    return;
  }
  if (!document.hidden) timer = setTimeout(update, POLL_MS);
  if (!(outcome instanceof Error)) show(outcome);
}

byId('sign-in').onsubmit = (event) => {
  event.preventDefault();
  const input = byId<HTMLInputElement>('token');
  // A header cannot carry anything else, and no token has it.
  sessionStorage.setItem('token', input.value.trim().replace(/[^!-~]/g, '?'));
  input.value = '';
  void update();
};
slugInput.value = address.get('slug') ?? '';
troubleInput.checked = address.get('trouble') === 'true';
slugInput.oninput = troubleInput.onchange = () => choose(undefined);
byId('follow').onclick = () => choose(undefined);
document.onvisibilitychange = () => void (document.hidden || update());
fill(byId('empty-command'), FIRST_UPLOAD);
void update();
