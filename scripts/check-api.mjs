// Holds the public types of the built package and of the client to each release. Then compares the
// package's, and all that they refer to, with the snapshot. --update rewrites the snapshot, and excuses
// no break.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';
import { apiBreaks, entryPoints } from './api-breaks.mjs';
import { buildRelease, buildToday, CLIENT, RELEASES } from './versions.mjs';

const SNAPSHOT = 'libs/auth/api.snapshot.txt';
const ENTRIES = entryPoints('.');

for (const release of RELEASES) {
  const released = await buildRelease(release);
  const breaks = release.packages.flatMap((each) => {
    // `npm run build` leaves no types of the client.
    const today = each === CLIENT ? buildToday(CLIENT) : '.';
    return apiBreaks(resolve(released, each.folder), resolve(today, each.folder));
  });
  if (breaks.length > 0) {
    console.error(`These changes break programs written against the release ${release.version}:`);
    for (const line of breaks) console.error(`  ${line}`);
    process.exit(1);
  }
}

const program = ts.createProgram(Object.values(ENTRIES), {
  module: ts.ModuleKind.NodeNext,
  types: ['node'],
});
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });
const declarations = new Set();

function include(symbol) {
  const target =
    symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  for (const node of target?.declarations ?? []) {
    const statement = ts.isVariableDeclaration(node) ? node.parent.parent : node;
    const isOurs = resolve(node.getSourceFile().fileName).startsWith(resolve('dist'));
    if (
      !isOurs ||
      !statement.parent ||
      !ts.isSourceFile(statement.parent) ||
      declarations.has(statement)
    )
      continue;
    declarations.add(statement);
    const visit = (child) =>
      void (ts.isIdentifier(child)
        ? include(checker.getSymbolAtLocation(child))
        : ts.forEachChild(child, visit));
    visit(statement);
  }
}

const lists = Object.entries(ENTRIES).map(([name, file]) => {
  const symbols = checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(file)),
  );
  symbols.forEach(include);
  return [`${name} exports:`, ...symbols.map((symbol) => `  ${symbol.name}`).sort()].join('\n');
});
const print = (node) =>
  printer
    .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
    .replace(/^(export )?(declare )?/, '')
    .replace(/^ *private .*\n/gm, '');
const current = `${[...lists, ...[...declarations].map(print).sort()].join('\n\n')}\n`;

if (process.argv.includes('--update')) writeFileSync(SNAPSHOT, current);
else if (!existsSync(SNAPSHOT) || readFileSync(SNAPSHOT, 'utf8') !== current) {
  console.error(
    `The public API differs from ${SNAPSHOT}. Run "npm run check:api -- --update" and review the diff: released names must keep working.`,
  );
  process.exit(1);
}
const versions = RELEASES.map(({ version }) => version).join(', ');
console.log(`The public API keeps all of the releases ${versions}, and matches ${SNAPSHOT}.`);
