import { t, type TextKey } from './site.js';

const { lang } = document.documentElement;

export const day = (time: string): string =>
  new Date(time).toLocaleDateString(lang, { dateStyle: 'medium' });

export const moment = (time: string): string =>
  new Date(time).toLocaleString(lang, { dateStyle: 'medium', timeStyle: 'short' });

export const days = (count: number): string =>
  count.toLocaleString(lang, { style: 'unit', unit: 'day', unitDisplay: 'long' });

const UNITS: [name: string, seconds: number][] = [
  ['day', 86_400],
  ['hour', 3600],
];

/** Rounded up, in the largest unit that it has two of. */
export function duration(seconds: number): string {
  const [unit, size] = UNITS.find(([, size]) => seconds >= 2 * size) ?? ['minute', 60];
  return Math.ceil(seconds / size).toLocaleString(lang, {
    style: 'unit',
    unit,
    unitDisplay: 'long',
  });
}

export function inAbout(seconds: number): string {
  const format = new Intl.RelativeTimeFormat(lang);
  return seconds > 7200
    ? format.format(Math.ceil(seconds / 3600), 'hour')
    : format.format(Math.ceil(seconds / 60), 'minute');
}

const ROLES = new Map<string, TextKey>([
  ['owner', 'roleOwner'],
  ['admin', 'roleAdmin'],
  ['member', 'roleMember'],
]);

/** An organization's role. One of the app's own is shown as the app has named it. */
export function roleName(role: string): string {
  const key = ROLES.get(role);
  return key ? t(key) : role;
}

export const alphabetically = new Intl.Collator(lang, { numeric: true }).compare;

/** The server names a device in English, as "Firefox on Linux". */
export function deviceName(device: string): string {
  const [browser = '', system] = device.split(' on ');
  if (browser === 'Unknown client') return system ?? t('unknownDevice');
  return system ? t('device', { browser, system }) : browser;
}
