// Ways for the proxy to spoil or redescribe what a store serves.

/** Flips the bit at byte `position` of an object, in the first `times` replies that carry it. */
export function flipping(position, times = Infinity, edit = (reply) => reply) {
  let left = times;
  return async (call) => {
    // A store is known by its first reply.
    if (call.operation === 'list') return call.send(edit(await call.ask(), call));
    if (!['get', 'head'].includes(call.operation)) return call.forward();
    const reply = await call.ask();
    const at = position - Number(/^bytes (\d+)/.exec(reply.headers['content-range'])?.[1] ?? 0);
    if (reply.status < 300 && at >= 0 && at < reply.body.length && left-- > 0) reply.body[at] ^= 1;
    return call.send(edit(reply, call));
  };
}

/** For `flipping`: gives each successful reply these headers. */
export const withHeaders = (headers) => (reply) =>
  reply.status < 300 ? { ...reply, headers: { ...reply.headers, ...headers } } : reply;
