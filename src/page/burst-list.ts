import type { BurstStatus } from '../server/status/shapes.js';
import { byId, element, fill } from './dom.js';
import { clockTime, factsOfBurst, marksOf, nameOfBurst } from './words.js';

const list = byId('bursts');
/** Kept from one update to the next, so that the focus stays where it is. */
const buttons = new Map<string, HTMLButtonElement>();

function describe(burst: BurstStatus): Node[] {
  const { running, duration_seconds: duration, floor_seconds: floor } = burst;
  const facts = element('span', 'quiet', factsOfBurst(burst));
  if (running > 0) facts.append(' · running');
  else if (floor) facts.append(` · ${(duration / floor).toFixed(1)}×`);
  for (const mark of marksOf(burst)) facts.append(' · ', element('span', 'bad', mark));
  return [element('b', '', nameOfBurst(burst)), element('span', 'quiet', clockTime(burst.began_at)), facts];
}

export function showBursts(bursts: BurstStatus[], current: string | undefined, choose: (id: string) => void): void {
  byId('none').hidden = bursts.length > 0;
  for (const [id, button] of buttons) {
    if (bursts.some((burst) => burst.id === id)) continue;
    button.parentElement?.remove();
    buttons.delete(id);
  }
  for (const [index, burst] of bursts.entries()) {
    const button = buttons.get(burst.id) ?? element('button', '');
    if (!buttons.has(burst.id)) list.insertBefore(element('li', '', button), list.children[index] ?? null);
    buttons.set(burst.id, button);
    button.onclick = () => choose(burst.id);
    button.ariaCurrent = `${burst.id === current}`;
    fill(button, ...describe(burst));
  }
}
