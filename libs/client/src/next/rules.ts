import type { Roles } from '../roles.js';

/** `true`: any user. A list: a user with one of these roles. `false`: anyone. */
export type Rule = boolean | Roles;

interface Entry {
  prefix: string[];
  rule: Rule;
}

/** `de`, `pt-BR`, `zh-Hant-TW`. */
const LIKE_A_LOCALE = /^[a-z]{2}([-_][a-z\d]{2,4}){0,2}$/i;

/** As a server behind might read it: decoded, in lower case, with dots resolved. */
function segmentsOf(path: string): string[] {
  const decoded = path.replace(/(%[\da-f]{2})+/gi, (run) =>
    new TextDecoder().decode(
      Uint8Array.from(run.slice(1).split('%'), (digits) => parseInt(digits, 16)),
    ),
  );
  const segments: string[] = [];
  for (const segment of decoded.toLowerCase().split(/[/\\]/)) {
    if (segment === '..') segments.pop();
    else if (segment !== '' && segment !== '.') segments.push(segment);
  }
  return segments;
}

const literalSegmentsOf = (path: string): string[] => path.split('/').filter(Boolean);

/**
 * Gives the rules that a path must meet. Of the entries that it is at or under, the longest counts.
 * A path that can be read in two ways, as when it may start with a locale, must meet the rule of each.
 */
export function compileRules(
  entries: Record<string, Rule>,
  locales?: readonly string[],
): (path: string) => Exclude<Rule, false>[] {
  for (const [path, rule] of Object.entries(entries)) {
    if (!/^\/[^*:?#()[\]]*$/.test(path))
      throw new TypeError(`"${path}" must be a plain path. It covers all that is below it.`);
    if (typeof rule !== 'boolean' && !Array.isArray(rule))
      throw new TypeError(`The rule for "${path}" must be true, false or a list of roles.`);
  }
  const readings = [segmentsOf, literalSegmentsOf].map((read) => ({
    read,
    listed: (locales ?? []).flatMap(read),
    table: Object.entries(entries)
      .map(([path, rule]) => ({ prefix: read(new URL(`http://host${path}`).pathname), rule }))
      .sort((a, b) => b.prefix.length - a.prefix.length),
  }));
  function matches(table: Entry[], segments: string[], listed: string[]): (Entry | undefined)[] {
    const [first = '', ...rest] = segments;
    const [whole, inner] = [segments, rest].map((steps) =>
      table.find(({ prefix }) => prefix.every((step, at) => step === steps[at])),
    );
    const depth = whole?.prefix.length ?? 0;
    const isNamed =
      inner && inner.prefix.length < depth && (depth > 1 || !locales || listed.includes(first));
    if (!inner || isNamed) return [whole];
    if (listed.includes(first)) return depth > 0 ? [whole, inner] : [inner];
    // A `[lang]` folder takes any first segment, even one that a rule opens.
    if (locales) return locales.length > 0 && rest.length > 0 ? [whole, inner] : [whole];
    const isOpenByName = depth > 0 && whole?.rule === false;
    return LIKE_A_LOCALE.test(first) && !isOpenByName ? [whole, inner] : [whole];
  }

  return (path) =>
    readings
      .flatMap(({ read, table, listed }) => matches(table, read(path), listed))
      .flatMap((match) => (match?.rule ? [match.rule] : []));
}
