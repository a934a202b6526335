// The daemon's present state, and its errors.

import { counted, formatBits } from '../format.js';
import type { ErrorStatus, LiveStatus } from '../server/status/shapes.js';
import { AXIS, chartIn } from './chart.js';
import { byId, colour, element, fill } from './dom.js';
import { clockTime, healthOf, liveFacts } from './words.js';

const LEAST_SCALE_BITS = 1e6;

const throughput = chartIn(byId('throughput'), {
  height: 112,
  padding: [8, 16, 0, 0],
  cursor: { show: false },
  scales: { x: { time: false }, y: { range: (_chart, _least, most) => [0, Math.max(most * 1.1, LEAST_SCALE_BITS)] } },
  axes: [
    { ...AXIS, size: 22, space: 70, values: (_chart, times) => times.map((time) => (time ? `${-time} s ago` : 'now')) },
    { ...AXIS, size: 80, space: 24, values: (_chart, rates) => rates.map((rate) => (rate ? formatBits(rate) : '0')) },
  ],
  series: [
    {},
    { stroke: colour('stage-2'), fill: () => `${colour('stage-2')()}40`, width: 1.5, points: { show: false } },
    { stroke: colour('text'), dash: [4, 4], points: { show: false } },
  ],
});

export function showLive(live: LiveStatus, problem: string | undefined): void {
  const { throughput_bits: rates, sample_seconds: step, limit_bits: limit } = live;
  const facts = liveFacts(live).map(([name, value, detail]) =>
    element('div', '', element('dt', '', name), element('dd', 'figure', value), element('dd', 'quiet', detail)),
  );
  fill(byId('facts'), ...facts);
  const addresses = live.addresses.map(({ address, healthy, connections }) => {
    const health = element('b', !healthy ? 'bad' : problem ? '' : 'good', healthOf(healthy, problem));
    return element('li', '', `${address} `, health, `, ${counted(connections, 'connection')}`);
  });
  fill(byId('addresses'), ...addresses);
  throughput.setData([
    rates.map((_, index) => (index + 1 - rates.length) * step),
    rates,
    rates.map(() => limit || null),
  ]);
}

export function showErrors(errors: ErrorStatus[]): void {
  byId('trouble').hidden = errors.length === 0;
  const items = errors.map(({ at, code, msg, uri, advice, count }) => {
    const where = [clockTime(at), uri, count > 1 && `the latest of ${count} alike`].filter(Boolean).join(' · ');
    return element(
      'li',
      '',
      element('p', 'quiet', where),
      element('p', 'bad', `${code} ${msg}`),
      element('p', '', advice),
    );
  });
  fill(byId('errors'), ...items);
}
