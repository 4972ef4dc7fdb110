// Only this repository's tests and its build run this file: scripts/build-library.mjs replaces it
// with what it returns, so that an app needs no esbuild and reads no file.

export interface BrowserCode {
  readonly script: string;
  readonly style: string;
}

let bundled: Promise<BrowserCode> | undefined;

export function browserCode(): Promise<BrowserCode> {
  return (bundled ??= Promise.all([bundle('main.ts'), bundle('styles/index.css')]).then(
    ([script, style]) => ({ script, style }),
  ));
}

async function bundle(entry: string): Promise<string> {
  const { build } = await import('esbuild');
  const { outputFiles } = await build({
    entryPoints: [`libs/pages/src/${entry}`],
    bundle: true,
    minify: true,
    format: 'esm',
    target: ['chrome111', 'firefox121', 'safari16.4'],
    write: false,
  });
  return outputFiles.map(({ text }) => text).join('');
}
