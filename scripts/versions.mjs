import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildOnce } from './build-once.mjs';
import { scratchFolder } from './shell.mjs';

/** A package's `folder` is where its package.json is, from the root of a build. */
export const SERVER = {
  folder: '.',
  script: 'scripts/build-library.mjs',
  sources: ['package.json', 'libs/auth'],
  flags: ['-p', 'libs/auth/tsconfig.esm.json'],
};
export const CLIENT = {
  folder: 'libs/client',
  script: 'scripts/build-client.mjs',
  sources: ['package.json', 'tsconfig.json', 'src'].map((name) => `libs/client/${name}`),
  flags: ['-p', 'libs/client', '--noEmit', 'false', '--outDir', 'libs/client/dist/esm'],
};

/** Today's code is held to each of these. */
export const RELEASES = [
  { version: '0.1.0', commit: '683272d', packages: [SERVER] },
  { version: '0.2.0', commit: '36461ff', packages: [SERVER, CLIENT] },
];

const CHECKOUT = fileURLToPath(new URL('..', import.meta.url));
const sourcesOf = (packages) => ['tsconfig.json', ...packages.flatMap(({ sources }) => sources)];

/** Builds a release from git history, against today's node_modules. Gives its folder. */
export async function buildRelease({ commit, packages }) {
  const path = `dist/releases/${commit}`;
  const cwd = join(CHECKOUT, path);
  const outputs = packages.map(({ folder }) => join(path, folder, 'dist'));
  await buildOnce(commit, { inputs: [], outputs }, () => {
    rmSync(cwd, { recursive: true, force: true });
    mkdirSync(cwd, { recursive: true });
    extract(commit, sourcesOf(packages), cwd);
    for (const { flags } of packages) {
      const tsc = [join(CHECKOUT, 'node_modules/typescript/bin/tsc'), ...flags, '--noCheck'];
      execFileSync(process.execPath, tsc, { cwd, stdio: 'inherit' });
    }
  });
  return cwd;
}

function extract(commit, paths, cwd) {
  const archive = join(cwd, 'release.tar');
  try {
    execFileSync('git', ['archive', '--output', archive, commit, ...paths], { cwd: CHECKOUT });
  } catch (cause) {
    throw new Error(`The commit ${commit} is needed. In a shallow clone: git fetch --unshallow`, {
      cause,
    });
  }
  execFileSync('tar', ['-xf', archive], { cwd });
}

/** Builds a package of the working tree, and gives the root of a copy that is laid out as a release. */
export function buildToday({ folder, script } = SERVER) {
  execFileSync(process.execPath, [script], { cwd: CHECKOUT, stdio: 'inherit' });
  const cwd = scratchFolder();
  for (const name of ['package.json', 'dist/esm'])
    cpSync(join(CHECKOUT, folder, name), join(cwd, folder, name), { recursive: true });
  symlinkSync(join(CHECKOUT, 'node_modules'), join(cwd, 'node_modules'));
  return cwd;
}
