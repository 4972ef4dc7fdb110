import type { OptionReader } from '../kit/feature.js';
import { isRecord, quote } from '../kit/helpers.js';
import { PAGE_TEXTS, type PageTexts } from './texts.js';

export interface Language {
  readonly tag: string;
  readonly direction: 'ltr' | 'rtl';
  readonly texts: PageTexts;
}

/** The first is the default. */
export type Languages = readonly [Language, ...Language[]];

const RIGHT_TO_LEFT = /^(Adlm|Arab|Hebr|Nkoo|Rohg|Syrc|Thaa)$/;
const ENGLISH: Language = { tag: 'en', direction: 'ltr', texts: PAGE_TEXTS };

const placeholdersOf = (text: string): string[] => text.match(/\{\w+\}/g) ?? [];

export function readLanguages(given: unknown, reader: OptionReader): Languages {
  const problem = (text: string): void => reader.problem('pages({ texts })', text);
  const entries = isRecord(given) ? Object.entries(given) : [];
  const shape = "must have texts by language, as in { de: { signIn: 'Anmelden' } }.";
  if (given !== undefined && entries.length === 0) problem(shape);
  const [first = ENGLISH, ...others] = entries.flatMap(([tag, texts]): Language[] => {
    const locale = localeOf(tag);
    if (!locale || !isRecord(texts)) {
      problem(`${shape} It has ${quote(tag)}.`);
      return [];
    }
    for (const [key, text] of Object.entries(texts)) {
      const fault = faultOf(key, text);
      if (fault) problem(`has ${quote(key)} under ${tag}, ${fault}`);
    }
    const direction = RIGHT_TO_LEFT.test(locale.maximize().script ?? '') ? 'rtl' : 'ltr';
    return [{ tag: locale.baseName, direction, texts: { ...PAGE_TEXTS, ...texts } }];
  });
  return [first, ...others];
}

function localeOf(tag: string): Intl.Locale | undefined {
  try {
    return /^[a-z]{2,3}(-|$)/i.test(tag) ? new Intl.Locale(tag) : undefined;
  } catch {
    return undefined;
  }
}

function faultOf(key: string, text: unknown): string | undefined {
  if (!Object.hasOwn(PAGE_TEXTS, key)) return 'which is not a key of PAGE_TEXTS.';
  if (typeof text !== 'string' || text.trim() === '') return 'which must be text.';
  const known = ['{appName}', ...placeholdersOf(PAGE_TEXTS[key as keyof PageTexts])];
  const strange = placeholdersOf(text).find((name) => !known.includes(name));
  return strange && `where ${strange} is not one of ${[...new Set(known)].join(', ')}.`;
}

/** The language with this tag, or else one that shares its first part. */
export function findLanguage(languages: Languages, tag: string): Language | undefined {
  const wanted = tag.trim().toLowerCase();
  const primary = (text: string): string | undefined => text.toLowerCase().split('-')[0];
  return (
    languages.find((one) => one.tag.toLowerCase() === wanted) ??
    languages.find((one) => primary(one.tag) === primary(wanted))
  );
}

/** By `Accept-Language` (RFC 9110 12.5.4). */
export function preferredLanguage(languages: Languages, header = ''): Language {
  const wishes = header
    .split(',', 20)
    .map((entry) => entry.split(/;\s*q=/i))
    .map(([tag = '', weight = '1']) => ({ tag, weight: Number(weight) }))
    .filter(({ weight }) => weight > 0)
    .sort((a, b) => b.weight - a.weight);
  return wishes.map(({ tag }) => findLanguage(languages, tag)).find(Boolean) ?? languages[0];
}
