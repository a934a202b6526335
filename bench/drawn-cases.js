// A link and a shape of burst for each seed, so that the daemon is timed on cases that nobody tuned it for.
import { createHash } from 'node:crypto';

export function drawCase(seed) {
  const chance = (of) => createHash('sha256').update(`${seed} ${of}`).digest().readUInt32BE() / 2 ** 32;
  const pick = (of, choices) => choices[Math.floor(chance(of) * choices.length)];
  const logUniform = (of, low, high) => low * (high / low) ** chance(of);
  const mbit = Math.round(logUniform('rate', 100, 1500));
  const sensors = pick('sensors', [1, 3, 9, 23, 23, 60, 150]);
  const burstMiB = (logUniform('seconds on the wire', 0.5, 2) * mbit * 125_000) / 2 ** 20;
  return {
    rtt: Math.round(logUniform('rtt', 80, 500)),
    mbit,
    queueMs: pick('queue', [5, 20, 50, 200]),
    loss: pick('loss', [0, 0, 1e-5, 1e-4]),
    host: pick('host', ['stock', 'tuned']),
    receiverMiB: pick('receiver', [6, 6, 64]),
    front: pick('front', ['', 'haproxy', 'nginx']),
    sensors,
    mib: Number((burstMiB / sensors).toFixed(2)),
    spread: pick('spread', [1, 1, 8]),
  };
}
