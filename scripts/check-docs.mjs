// Compiles every TypeScript block of the docs, and checks their links and that they name every
// setting and export. A comment "<!-- ts ... -->" before a block gives it declarations unseen.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { buildSync } from 'esbuild';
import ts from 'typescript';
import { configure } from '../dist/esm/module/configuration.js';
import { FEATURES } from './features.mjs';

const read = (path) => readFileSync(path, 'utf8');
const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const CLIENT_PAGES = Object.fromEntries([
  ['', 'docs/client.md'],
  ...readdirSync('libs/client/src')
    .filter((name) => !name.includes('.'))
    .map((name) => [`/${name}`, `docs/${name === 'account' ? 'accounts' : name}.md`]),
]);
const problems = [];

const snippets = new Map();
for (const page of pages) {
  const text = read(page);
  for (const match of text.matchAll(/(?:<!-- ts ((?:(?!-->)[^])*)-->\s*)?```(tsx?)\n([^]*?)```/g)) {
    // These need real projects. `npm run test:orms` and `test:guide` compile and run them.
    if (['docs/orms.md', 'docs/getting-started.md'].includes(page)) continue;
    const line = text.slice(0, match.index).split('\n').length;
    snippets.set(
      resolve(`${page}.${line}.${match[2]}`),
      `${match[3]}\n${match[1] ?? ''}\nexport {};`,
    );
  }
  for (const [, target, anchor] of text.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)) {
    const path = target ? join(dirname(page), target) : page;
    const anchors = () =>
      [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
    if (!existsSync(path) || (anchor && !anchors().includes(anchor)))
      problems.push(`${page} has a broken link to ${target}${anchor ? `#${anchor}` : ''}`);
  }
}

const options = {
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  strict: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  isolatedModules: true,
  skipLibCheck: true,
  noEmit: true,
  types: ['node'],
  jsx: ts.JsxEmit.ReactJSX,
  paths: Object.fromEntries(
    Object.keys(CLIENT_PAGES).map((entry) => [
      `nest-gatehouse-client${entry}`,
      [resolve(`libs/client/src${entry}/index.ts`)],
    ]),
  ),
};
// Next.js is not installed here. `npm run test:next` compiles the same calls against its own types.
const nextTypes = resolve('docs/next.d.ts');
const NEXT_TYPES = `
  declare module 'next/headers' { export function headers(): Promise<Headers>; }
  declare module 'next/navigation' { export function redirect(to: string): never; }`;
const host = ts.createCompilerHost(options);
host.readFile = (path) =>
  path === nextTypes ? NEXT_TYPES : (snippets.get(path) ?? ts.sys.readFile(path));
// A block that declares the role names would hold every other block to them.
const declares = (path) => snippets.get(path).includes('declare module');
for (const paths of [
  [...snippets.keys()].filter(declares),
  [nextTypes, ...[...snippets.keys()].filter((path) => !declares(path))],
]) {
  problems.push(
    ...ts
      .getPreEmitDiagnostics(ts.createProgram(paths, options, host))
      .map((diagnostic) => ts.formatDiagnostic(diagnostic, host).trim()),
  );
}

// The names that start-up really asks for.
const asked = new Set();
const enough = {
  JWT_SECRET: 'k'.repeat(32),
  AUTH_WEBHOOK_URL: 'https://example.com',
  AUTH_WEBHOOK_SECRET: 'k'.repeat(32),
};
configure((name) => (asked.add(name), enough[name]), {}, '');
asked.delete('NODE_ENV');
const settingsIn = (text) => new Set(text.match(/\b(JWT|AUTH)_[A-Z_]*[A-Z]\b/g));
for (const file of ['docs/settings.md', '.env.example']) {
  const named = settingsIn(read(file));
  const covered = (name) =>
    named.has(name) || (file.endsWith('.md') && named.has(name.replace(/_FILE$/, '')));
  problems.push(
    ...[...asked].filter((name) => !covered(name)).map((name) => `${file} lacks ${name}`),
  );
}
for (const file of [...pages, '.env.example'])
  problems.push(
    ...[...settingsIn(read(file))]
      // A feature's are asked for only with it, and those of `social` bear the names of the app's providers.
      .filter((name) => !asked.has(name) && !/^AUTH_(SOCIAL|PASSKEY|SMTP|MAIL)_/.test(name))
      .map((name) => `${file} names the unknown setting ${name}`),
  );

const exported = [];
for (const entry of ['', '/testing', ...FEATURES.map((name) => `/${name}`)])
  exported.push(...Object.keys(await import(`nest-gatehouse${entry}`)));
problems.push(
  ...exported
    .filter((name) => !new RegExp(`\`@?${name}\\b`).test(read('docs/api.md')))
    .map((name) => `docs/api.md lacks ${name}`),
);

for (const [entry, page] of Object.entries(CLIENT_PAGES)) {
  const { metafile } = buildSync({
    entryPoints: [`libs/client/src${entry}/index.ts`],
    format: 'esm',
    metafile: true,
    write: false,
  });
  const names = Object.values(metafile.outputs)[0].exports;
  exported.push(...names);
  problems.push(
    ...names
      .filter((name) => !new RegExp(`\\b${name}\\b`).test(read(page)))
      .map((name) => `${page} lacks ${name}`),
  );
}

if (problems.length > 0) {
  console.error(problems.join('\n'));
  process.exit(1);
}
console.log(
  `${snippets.size} snippets compile; ${asked.size} settings and ${exported.length} exports are documented.`,
);
