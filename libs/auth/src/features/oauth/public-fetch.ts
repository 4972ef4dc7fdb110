// A GET to an address that a stranger chose, which must not reach the app's own network.
import { Resolver } from 'node:dns/promises';
import { get } from 'node:https';
import { BlockList, isIP, type LookupFunction } from 'node:net';
import type { Fetch } from '../kit/helpers.js';

function listOf(family: 'ipv4' | 'ipv6', networks: string): BlockList {
  const list = new BlockList();
  for (const [address = '', bits] of networks.split(' ').map((one) => one.split('/')))
    list.addSubnet(address, Number(bits), family);
  return list;
}

/** IANA's special-purpose registries (RFC 6890), and Azure's host address. */
const SPECIAL_V4 = listOf(
  'ipv4',
  '0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 168.63.129.16/32 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3',
);
const GLOBAL_V6 = listOf('ipv6', '2000::/3');
const SPECIAL_V6 = listOf('ipv6', '2001::/23 2001:db8::/32 2002::/16 3fff::/20');

export function isPublicAddress(address: string): boolean {
  if (isIP(address) === 4) return !SPECIAL_V4.check(address, 'ipv4');
  return (
    isIP(address) === 6 && GLOBAL_V6.check(address, 'ipv6') && !SPECIAL_V6.check(address, 'ipv6')
  );
}

/**
 * The socket connects to the very addresses that were checked, so a second answer from DNS cannot change
 * them. It avoids `dns.lookup`, where a name server that never answers would hold up the whole process's lookups.
 */
export const publicLookup: LookupFunction = (hostname, options, done) => {
  const resolver = new Resolver({ timeout: 2000, tries: 1 });
  const asked = [resolver.resolve4(hostname), resolver.resolve6(hostname)];
  void Promise.all(asked.map((one) => one.catch(() => []))).then((lists) => {
    const found = lists.flat().map((address) => ({ address, family: isIP(address) }));
    const [first] = found;
    if (!first || !found.every(({ address }) => isPublicAddress(address)))
      return done(new Error('its host has no address, or one that is not public'), []);
    return options.all ? done(null, found) : done(null, first.address, first.family);
  });
};

/** It follows no redirect. The URL must have a host name: Node looks up no IP address. */
export const publicFetch: Fetch = (url, { headers, signal }) =>
  new Promise((resolve, reject) => {
    get(url, { headers, signal, lookup: publicLookup, agent: false }, (response) =>
      resolve({ status: response.statusCode ?? 0, body: response.on('error', () => undefined) }),
    ).on('error', reject);
  });
