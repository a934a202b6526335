import { Entry } from '../states.js';
import type { Work } from './work.js';

export type Need =
  | { kind: 'key'; name: string }
  | { kind: 'slot' }
  | {
      kind: 'memory';
      bytes: number;
      /** All that the stream must still get, these bytes included, before it can give any back. */
      untilFreed: number;
      /** The most that it already holds of that part. */
      begun: number;
      /** Whether that is more than the tail of the chunk that ended the last part. */
      isMidPart: boolean;
    };

/** What an upload holds across its requests: its key, its slot, or some of a stream's memory. */
export class Claim<Kind extends Need['kind'] = Need['kind']> extends Entry {
  readonly need: Need & { kind: Kind };
  /** Its owner, and for a key each request of it that is in doubt. It is given back when the last lets go. */
  holders = 1;

  constructor(work: Work, need: Need & { kind: Kind }) {
    super(work);
    this.need = need;
  }

  is<Asked extends Need['kind']>(this: Claim, kind: Asked): this is Claim<Asked> {
    return this.need.kind === kind;
  }
}
