import assert from 'node:assert/strict';
import fc from 'fast-check';
import { CAUSES, Timeline } from '../../../dist/scheduler/core/timeline/timeline.js';
import { HttpError } from '../../../dist/server/http/http-error.js';
import { UploadRing } from '../../../dist/server/status/upload-ring.js';
import { UploadRecord } from '../../../dist/server/uploads/upload-record.js';
import { between, holds, text } from '../../support/properties.js';

const mostly = (usual, other) => fc.oneof({ arbitrary: fc.constant(usual), weight: 4 }, other);
const times = (...names) => Object.fromEntries(names.map((name) => [name, between(0, 1e9).map((n) => n / 7)]));
const span = fc.record({
  kind: mostly('first', fc.constantFrom('retry', 'hedge')),
  ...times('askedAt', 'wireAt', 'deliveredAt', 'endedAt', 'unreadFor'),
  address: fc.option(fc.ipV6(), { nil: undefined }),
  succeeded: mostly(true, fc.constant(false)),
});
const upload = fc.record({
  fields: fc.record({
    file: mostly('', text),
    uri: text,
    slug: mostly('', text),
    priority: fc.constantFrom('high', 'normal', 'low'),
    link: fc.record(times('rate', 'rtt', 'limit')),
    ...times('size', 'openingMs', 'ownRate'),
  }),
  inAttempts: fc.record(times(...CAUSES)),
  spans: fc.array(span, { maxLength: 2 }),
  lateSpan: mostly(undefined, span),
  error: mostly(undefined, fc.constant(new HttpError(504, 'timeout'))),
});

function recordOf({ fields, inAttempts, spans, lateSpan, error }) {
  const task = Object.assign(new UploadRecord(), fields, { timeline: new Timeline() });
  Object.assign(task.timeline.inAttempts, inAttempts);
  for (const attempt of spans) {
    task.timeline.transition('queued', 'ready', attempt.askedAt);
    task.timeline.transition('sent', 'done', attempt.endedAt);
    task.timeline.add(attempt);
  }
  if (lateSpan) task.timeline.transition('queued', 'ready', 1e9);
  return task.end(error);
}

const SHOWN = 'id file uri slug priority size began openingMs totalSeconds link ownRate isOver code msg'.split(' ');
function shown(task) {
  const { held, retries, hedges, spans } = task.timeline;
  return structuredClone([SHOWN.map((name) => task[name]), held, retries, hedges, spans]);
}

holds(
  'the history gives back the latest uploads as they were, with attempts that outlasted them',
  fc.array(upload),
  between(1, 6),
  (uploads, limit) => {
    const ring = new UploadRing(limit);
    const tasks = uploads.map(recordOf);
    for (const task of tasks) ring.add(task);
    for (const task of tasks.toReversed()) ring.pack(task);
    for (const [index, { lateSpan }] of uploads.entries()) if (lateSpan) tasks[index].timeline.add(lateSpan);
    assert.deepEqual(ring.find([...tasks.keys()]).map(shown), tasks.slice(-limit).map(shown));
  },
);
