import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { AddressBook } from '../../../dist/scheduler/core/pool/address-book.js';
import { Address, preferred } from '../../../dist/scheduler/core/pool/addresses.js';
import { IdleLimit, nextKeepAlive } from '../../../dist/scheduler/core/pool/idle-limit.js';
import { soonest } from '../../../dist/scheduler/core/pool/placement.js';
import { MiB } from '../../support/files.js';
import { between, holds } from '../../support/properties.js';

holds(
  'a large request takes the widest window, and a small one the narrowest that holds it',
  fc.array(between(14_480, 1e7), { minLength: 1 }),
  (windows) => {
    const idle = windows.map((window) => ({ window, freeIn: 0, address: { turn: 0 } }));
    assert.deepEqual(
      [soonest(1e8, idle).window, soonest(4096, idle).window],
      [Math.max(...windows), Math.min(...windows)],
    );
  },
);

test('a large request waits out a keep-alive rather than start cold', () => {
  const [cold, pinging] = [
    { window: 14_480, freeIn: 0, address: { turn: 0 } },
    { window: 2e6, freeIn: 1, address: { turn: 0 } },
  ];
  assert.deepEqual([soonest(4 * MiB, [cold, pinging]), soonest(4096, [pinging, cold])], [pinging, cold]);
});

holds('keep-alives meet every deadline, one at a time', fc.array(between(0, 10_000), { minLength: 1 }), (deadlines) => {
  const waiting = deadlines.toSorted((a, b) => a - b);
  for (let last = -Infinity; waiting.length > 0; ) {
    const at = nextKeepAlive(waiting, 4000, deadlines.length);
    assert.ok(at <= waiting.shift() && at - last >= 3000 / deadlines.length - 1e-6);
    last = at;
  }
});

test('an idle limit that a restart suggested is unlearned', () => {
  const limit = new IdleLimit(15_000);
  limit.closedAfter(1000, 0);
  assert.deepEqual([limit.interval(100), limit.takeRetest(1000), limit.takeRetest(61_000)], [700, false, true]);
  limit.survived(14_000);
  assert.equal(limit.interval(100), 11_100);
});

test('an address sits out longer for each fault, and what was in flight counts once', () => {
  const [bad, good] = [new Address('a'), new Address('b')];
  for (const now of [10, 11, 12]) bad.strike(0, now);
  bad.succeed(5);
  assert.deepEqual(
    [bad.strikes, bad.standing(2000), bad.standing(2010), preferred([bad, good], good)],
    [1, 'out', 'trial', [good]],
  );
  bad.strike(2010, 2020);
  assert.deepEqual([bad.standing(6000), bad.standing(6020)], ['out', 'trial']);
});

test('names are resolved again; addresses come at once, are kept in reserve, and outlast a DNS failure', () => {
  const book = new AddressBook([]);
  const answers = { 0: ['a', 'b'], 30000: ['b', 'c'], 60000: [], 400000: ['c'] };
  const names = (addresses) => addresses.map(({ ip }) => ip).join('');
  const seen = Object.entries(answers).map(([time, ips]) => {
    assert.ok(book.beginLookup(Number(time)));
    book.update(ips, Number(time));
    assert.ok(!book.beginLookup(Number(time) + 1));
    return `${names(preferred(book.addresses))} of ${names(book.addresses)}`;
  });
  assert.deepEqual(seen, ['ab of ab', 'bc of bca', 'bc of bca', 'c of c']);
});

test('a store whose name gives a few of many addresses each time has not withdrawn the others', () => {
  const book = new AddressBook([], true);
  book.update(['a'], 0);
  book.update(['b'], 30_000);
  assert.equal(preferred(book.addresses).length, 2);
});

test('IPv6 and IPv4 are tried in turn', () => {
  const { addresses } = new AddressBook(['::1', '::2', '::3', '10.0.0.1']);
  assert.deepEqual(
    addresses.map(({ ip }) => ip),
    ['::1', '10.0.0.1', '::2', '::3'],
  );
});
