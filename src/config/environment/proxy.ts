// HTTPS_PROXY, HTTP_PROXY and NO_PROXY, as curl reads them.
import { BlockList, isIP } from 'node:net';
import { invalid } from '../../errors.js';
import { percentDecode } from '../syntax/s3-uri.js';
import { withoutBrackets } from '../syntax/values.js';

export interface Peer {
  secure: boolean;
  hostname: string;
  port: number;
  /** As in the Host header. */
  host: string;
}

/** A server, and the proxy that leads to it, if any. */
export interface Origin extends Peer {
  proxy?: Peer & { authorization?: string };
}

function peerOf({ protocol, hostname, port, host }: URL): Peer {
  const secure = protocol === 'https:';
  return { secure, host, hostname: withoutBrackets(hostname), port: Number(port || (secure ? 443 : 80)) };
}

function isInNetwork(ip: string, entry: string): boolean {
  const [network = '', bits] = entry.split('/');
  const family = isIP(network) === 6 ? 'ipv6' : 'ipv4';
  const most = family === 'ipv6' ? 128 : 32;
  if (isIP(network) !== isIP(ip) || !/^\d*$/.test(bits ?? '') || Number(bits) > most) return false;
  const list = new BlockList();
  list.addSubnet(network, Number(bits || most), family);
  return list.check(ip, family);
}

/** An entry is `*`, a name with all under it, an address or a network, and may have a port. */
export function isExempt({ hostname, port }: Peer, noProxy: string): boolean {
  return noProxy.split(/[\s,]+/).some((entry) => {
    const [, named = entry, namedPort = port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
    const name = withoutBrackets(named)
      .toLowerCase()
      .replace(/^\*?\./, '')
      .replace(/\.$/, '');
    if (name === '' || Number(namedPort) !== port) return false;
    if (name === '*') return true;
    return isIP(hostname) ? isInNetwork(hostname, name) : `.${hostname.replace(/\.$/, '')}`.endsWith(`.${name}`);
  });
}

export function originOf(url: URL, env: NodeJS.ProcessEnv): Origin {
  const peer = peerOf(url);
  const variable = peer.secure ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const text = (env[variable.toLowerCase()] ?? env[variable])?.trim();
  if (!text || isExempt(peer, env.no_proxy ?? env.NO_PROXY ?? '')) return peer;
  const written = text.includes('://') ? text : `http://${text}`;
  // The value is not shown, since it may hold a password.
  if (!/^https?:/i.test(written) || !URL.canParse(written))
    throw invalid(`invalid ${variable}: give http://HOST:PORT or https://HOST:PORT, with any password percent-encoded`);
  const proxy = new URL(written);
  const login = proxy.username && percentDecode(Buffer.from(`${proxy.username}:${proxy.password}`)).toString('base64');
  return { ...peer, proxy: { ...peerOf(proxy), authorization: login ? `Basic ${login}` : undefined } };
}

export const describeProxy = ({ host }: Peer) =>
  `the store is reached through the proxy ${host}: limits apply on the way to the proxy, which sets the pace beyond ` +
  'it, and a late reply cannot be told from a slow link there, so hedges are less exact';
