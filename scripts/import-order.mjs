// An ESLint rule that keeps the library's folders in order. See docs/architecture.md.
import { dirname, relative, resolve, sep } from 'node:path';

/** Each folder imports only from those before it. */
export const FOLDERS = [
  'common',
  'tokens',
  'sessions',
  'guards',
  'accounts',
  'monitoring',
  'transports',
  'features',
  'stores',
  'module',
  'cli',
  'testing',
];

const SOURCE = resolve(import.meta.dirname, '../libs/auth/src');
const partsOf = (path) => relative(SOURCE, path).split(sep);
const featureOf = ([folder, name]) => (folder === 'features' && name !== 'kit' ? name : undefined);

function faultOf(from, to) {
  const [rank, otherRank] = [FOLDERS.indexOf(from[0]), FOLDERS.indexOf(to[0])];
  const [feature, otherFeature] = [featureOf(from), featureOf(to)];
  if (otherFeature && otherFeature !== feature && from[0] !== 'testing')
    return `Only its test helpers may import the feature ${otherFeature}.`;
  if (feature && to[0] !== 'features')
    return 'A feature may import only its own files and those in features/kit.';
  if (from[0] !== 'index.ts' && (otherRank < 0 || otherRank > rank))
    return `${from[0]} may import only from ${FOLDERS.slice(0, rank + 1).join(', ')}.`;
  return undefined;
}

export const importOrder = {
  create(context) {
    const from = partsOf(context.filename);
    const check = ({ source }) => {
      const name = source?.value;
      if (typeof name !== 'string' || !/^(\.|nest-gatehouse(\/|$))/.test(name)) return;
      const message = name.startsWith('.')
        ? faultOf(from, partsOf(resolve(dirname(context.filename), name)))
        : 'Inside the library, import a file by its path.';
      if (message) context.report({ node: source, message });
    };
    return {
      Program(node) {
        if (from[0] !== 'index.ts' && !FOLDERS.includes(from[0]))
          context.report({ node, message: `Put this file in one of ${FOLDERS.join(', ')}.` });
      },
      'ImportDeclaration, ImportExpression, TSImportType': check,
      'ExportNamedDeclaration, ExportAllDeclaration': check,
    };
  },
};
