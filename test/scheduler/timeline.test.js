import assert from 'node:assert/strict';
import fc from 'fast-check';
import { PackedTimeline } from '../../dist/scheduler/timeline/packed-timeline.js';
import { ATTEMPT_KINDS, CAUSES } from '../../dist/scheduler/timeline/timeline.js';
import { between, holds } from '../support/properties.js';

const record = (fields) => fc.record(fields).map((drawn) => ({ ...drawn }));
const times = (names) => Object.fromEntries(names.map((name) => [name, between(0, 1e10)]));
const span = record({
  kind: fc.constantFrom(...ATTEMPT_KINDS),
  ...times(['askedAt', 'wireAt', 'deliveredAt', 'endedAt']),
  address: fc.option(fc.ipV4(), { nil: undefined }),
  succeeded: fc.boolean(),
});

holds(
  'a packed timeline shows all that the timeline did',
  record({ held: record(times(CAUSES)), retries: fc.nat(), hedges: fc.nat(), spans: fc.array(span) }),
  (timeline) => {
    const { held, retries, hedges, spans } = new PackedTimeline(timeline);
    assert.deepEqual({ held, retries, hedges, spans }, timeline);
  },
);
