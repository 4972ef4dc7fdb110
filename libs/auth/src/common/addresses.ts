import { isIP, isIPv4 } from 'node:net';

/** One spelling per address: no zone, no port, IPv4 out of its IPv6 wrapping. Undefined if it is none. */
export function normalizeAddress(value: unknown): string | undefined {
  if (typeof value !== 'string') return undefined;
  // A server that listens on "::" sees every IPv4 client this way.
  const unwrapped = value.startsWith('::ffff:') ? value.slice(7) : value;
  if (isIPv4(unwrapped)) return unwrapped;
  // Some proxies forward "address:port".
  const address = (/^\[(.+)\](?::\d+)?$/.exec(value) ?? /^([\d.]+):\d+$/.exec(value))?.[1] ?? value;
  const version = isIP(address);
  if (version !== 6) return version === 4 ? address : undefined;
  const canonical = URL.parse(`http://[${address.replace(/%.*/, '')}]`)?.hostname.slice(1, -1);
  const mapped = /^::ffff:(\w+):(\w+)$/.exec(canonical ?? '');
  if (!mapped) return canonical;
  return mapped
    .slice(1)
    .map((group) => parseInt(group, 16))
    .flatMap((half) => [half >> 8, half & 255])
    .join('.');
}

/** What counts as one client. Whoever has one IPv6 address has its whole /64. */
export function networkOf(value: string | undefined): string | undefined {
  const address = normalizeAddress(value);
  if (!address?.includes(':')) return address ?? value;
  const [head = [], tail = []] = address.split('::').map((side) => side.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return `${groups.slice(0, 4).join(':')}::/64`;
}

/** The /48 of an IPv6 address: one customer often has many /64s inside it. */
export function siteOf(value: string | undefined): string | undefined {
  return /^(\w+:\w+:\w+):\w+::\/64$/.exec(networkOf(value) ?? '')?.[1];
}
