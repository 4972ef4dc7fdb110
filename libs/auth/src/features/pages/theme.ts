import type { OptionReader } from '../kit/feature.js';
import { isRecord, quote } from '../kit/helpers.js';

const LIGHT = {
  '--auth-accent': '#4f46e5',
  '--auth-on-accent': '#ffffff',
  '--auth-background': '#f6f6f8',
  '--auth-surface': '#ffffff',
  '--auth-text': '#1c1c22',
  '--auth-muted': '#5e5f6b',
  '--auth-border': '#e3e3e9',
  '--auth-input-border': '#91929e',
  '--auth-danger': '#b91c1c',
  '--auth-success': '#166534',
  '--auth-radius': '0.5rem',
  '--auth-font': 'system-ui, -apple-system, "Segoe UI", Roboto, sans-serif',
};

export type PageVariables = Partial<Record<keyof typeof LIGHT, string>>;

/** It has no accent, so that an app's own carries over to dark mode. */
const DARK: PageVariables = {
  '--auth-background': '#111114',
  '--auth-surface': '#1c1c21',
  '--auth-text': '#f2f2f5',
  '--auth-muted': '#a9aab6',
  '--auth-border': '#34343c',
  '--auth-input-border': '#6d6e7a',
  '--auth-danger': '#fca5a5',
  '--auth-success': '#86efac',
};

type ThemeOptions = Partial<Record<'variables' | 'darkVariables' | 'colorScheme' | 'css', unknown>>;

/** The CSS that follows the pages' own. */
export function readTheme(options: ThemeOptions, reader: OptionReader): string {
  const { colorScheme = 'auto', css = '' } = options;
  if (colorScheme !== 'auto' && colorScheme !== 'light' && colorScheme !== 'dark')
    reader.problem('pages({ colorScheme })', "must be 'auto', 'light' or 'dark'.");
  if (typeof css !== 'string') reader.problem('pages({ css })', 'must be CSS, as text.');
  const own = (name: keyof ThemeOptions): PageVariables =>
    readVariables(`pages({ ${name} })`, options[name] ?? {}, reader);
  const light = rule({ 'color-scheme': 'light', ...LIGHT, ...own('variables') });
  const dark = rule({ 'color-scheme': 'dark', ...DARK, ...own('darkVariables') });
  const whenDark = colorScheme === 'auto' ? `@media (prefers-color-scheme:dark){${dark}}` : dark;
  return [light, colorScheme === 'light' ? '' : whenDark, css as string].join('\n');
}

function readVariables(option: string, given: unknown, reader: OptionReader): PageVariables {
  if (!isRecord(given)) {
    reader.problem(option, "must be an object, as in { '--auth-accent': '#0f766e' }.");
    return {};
  }
  for (const [name, value] of Object.entries(given))
    if (!Object.hasOwn(LIGHT, name))
      reader.problem(option, `has no ${quote(name)}, only ${Object.keys(LIGHT).join(', ')}.`);
    else if (typeof value !== 'string' || !/^[^;{}]+$/.test(value))
      reader.problem(option, `needs one CSS value for ${name}.`);
  return given;
}

function rule(declarations: Record<string, string>): string {
  const lines = Object.entries(declarations).map(([name, value]) => `${name}:${value}`);
  return `:root{${lines.join(';')}}`;
}
