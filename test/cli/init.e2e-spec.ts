import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { parseEnv } from 'node:util';
import { expect, test } from '@jest/globals';
import { installFor, PEERS } from '../../libs/auth/src/cli/init/install-line.js';
import { MODULE_CODE } from '../../libs/auth/src/cli/init/module-code.js';
import { startApp } from '../support/app.js';
import { device } from '../support/client.js';
import { runCli } from '../support/processes.js';
import { PASSWORD, SECRET, tempDir } from '../support/tools.js';

const SAFE = ['AUTH_DATA_KEYS', 'AUTH_PUBLIC_URL'];
const RISKY = ['AUTH_STORE_URL', 'JWT_MAX_AGE', 'AUTH_COOKIES', 'AUTH_TRUSTED_ORIGINS'];

function folder(files: Record<string, string | Buffer | object> = {}) {
  const cwd = tempDir();
  for (const [name, content] of Object.entries(files)) {
    const isRaw = typeof content === 'string' || Buffer.isBuffer(content);
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), isRaw ? content : JSON.stringify(content));
  }
  const path = join(cwd, '.env');
  return {
    cwd,
    path,
    bytes: () => readFileSync(path),
    settings: () => parseEnv(readFileSync(path, 'utf8')) as Record<string, string>,
    init: (args: string[] = [], env = {}) => runCli(['init', ...args], { cwd, env }),
  };
}

const nestApp = (version: string, others = {}) => ({
  'package.json': { dependencies: { '@nestjs/core': version, ...others } },
});

test("with init's settings, a front end on Vite's port stays logged in after a reload", async () => {
  const { init, settings } = folder(nestApp('^11.0.1'));
  const { out } = await init();
  expect([out.includes(MODULE_CODE), MODULE_CODE.split('\n').length <= 20]).toEqual([true, true]);
  expect(out).toContain('\nnpm install @nestjs/config@4 ');
  expect(settings().AUTH_PUBLIC_URL).toBe('http://localhost:3000');

  const api = await startApp('express', {
    settings: { ...settings(), AUTH_STORE_URL: 'memory:' },
    options: { routes: { register: true } },
  });
  const { tab, hooks } = device(api.url, api.clock);
  hooks['*'] = (send, { headers }) => {
    headers.set('origin', 'http://localhost:5173');
    headers.set('sec-fetch-site', 'same-site');
    return send();
  };
  const { id } = await tab({ storage: undefined }).register('ann@example.com', PASSWORD);
  expect((await tab({ storage: undefined }).ready()).user?.id).toBe(id);
});

test("it runs without the peers that it names, and takes the app's port", async () => {
  const { cwd, settings } = folder({
    ...nestApp('^12.0.0'),
    'src/main.ts': 'await app.listen(process.env.PORT ?? 4100);',
    'node_modules/nest-gatehouse/package.json': { type: 'module' },
    'node_modules/@nestjs/.keep': '',
  });
  const copy = join(cwd, 'node_modules/nest-gatehouse/esm');
  cpSync('dist/esm', copy, { recursive: true, filter: (path) => !path.endsWith('.d.ts') });
  symlinkSync(resolve('node_modules/@nestjs/common'), join(cwd, 'node_modules/@nestjs/common'));
  const out = execFileSync(process.execPath, [join(copy, 'cli/main.js'), 'init'], { cwd, env: {} });
  expect(String(out)).toContain('npm install @nestjs/config@12 @nestjs/jwt@12');
  expect(settings().AUTH_PUBLIC_URL).toBe('http://localhost:4100');
});

test.each<[object, string | undefined]>([
  [
    { ...nestApp('~10.4.0', { '@nestjs/config': '^3', passport: '*' }), 'yarn.lock': '' },
    'yarn add @nestjs/jwt@11 @nestjs/passport@11 passport-jwt@4',
  ],
  [
    {
      'package.json': {
        packageManager: 'pnpm@9.0.0',
        dependencies: { '@nestjs/core': 'catalog:' },
      },
      'package-lock.json': '',
      'node_modules/@nestjs/core/package.json': { version: '12.1.0' },
      'node_modules/@nestjs/jwt/package.json': { version: '12.0.0' },
    },
    'pnpm add @nestjs/config@12 @nestjs/passport@12 passport@0.7 passport-jwt@4',
  ],
  [nestApp('^9.0.0'), undefined],
  [{ 'package.json': '{ broken' }, undefined],
])('the install line for %j is %s', (files, line) => {
  expect(installFor(folder({ ...files }).cwd).line).toBe(line);
});

test("the install line knows each required peer, in a version of the package's range", () => {
  const { peerDependencies, peerDependenciesMeta } = JSON.parse(
    readFileSync('package.json', 'utf8'),
  );
  const ofNestNew = ['@nestjs/common', '@nestjs/core', 'reflect-metadata', 'rxjs'];
  const required = Object.keys(peerDependencies).filter(
    (name) => !peerDependenciesMeta[name] && !ofNestNew.includes(name),
  );
  const majors = Object.keys(PEERS).map((major) => `^${major}.0.0`);
  expect(majors.join(' || ')).toBe(peerDependencies['@nestjs/core']);
  for (const peers of Object.values(PEERS)) {
    const pairs = peers!.map((peer) => peer.split(/(?<=.)@/));
    expect(pairs.map(([name]) => name)).toEqual(required);
    for (const [name, version] of pairs) expect(peerDependencies[name]).toContain(`^${version}.`);
  }
});

test('--add gives a new app every setting once, and keeps the bytes, line endings and mode', async () => {
  const before = Buffer.from('# Caf\xe9\r\nexport PORT="8080"\r\nLAST="open', 'latin1');
  const { init, bytes, path, settings } = folder({ '.env': before });
  chmodSync(path, 0o644);
  const { code, out } = await init(['--add']);
  const after = bytes();
  const added = after.subarray(before.length).toString();
  expect([code, after.subarray(0, before.length), statSync(path).mode & 0o777]).toEqual([
    0,
    before,
    0o644,
  ]);
  expect(added).toMatch(/^\r\n\r\n([^\r\n"'`]*\r\n)+$/);
  for (const text of ['AUTH_PUBLIC_URL=http://localhost:8080', 'AUTH_COOKIES=refresh', 'chmod 600'])
    expect(out).toContain(text);
  expect(out).not.toContain(settings().JWT_SECRET);
  expect([(await init(['--add', '--json'])).json.added, bytes()]).toEqual([[], after]);
});

test('--add leaves out what could break a running app, until --all', async () => {
  const { init, cwd, settings } = folder({ '.env': `JWT_SECRET=${SECRET}\n` });
  expect((await init(['--add', '--json'])).json).toMatchObject({ added: SAFE, skipped: RISKY });
  expect(existsSync(join(cwd, 'data'))).toBe(false);
  expect((await init(['--add', '--all', '--json'])).json.added).toEqual(RISKY);
  expect([settings().JWT_SECRET, existsSync(join(cwd, 'data/.gitignore'))]).toEqual([SECRET, true]);
});

test.each<[string, Record<string, string>, object, string[]]>([
  ['its code', { 'src/auth/auth.module.ts': "import { JwtModule } from '@nestjs/jwt';" }, {}, SAFE],
  ['its environment', {}, { JWT_ISSUER: 'shop' }, SAFE],
  ['NODE_ENV', { '.env': 'NODE_ENV=production' }, {}, ['AUTH_DATA_KEYS']],
])('--add knows a running app by %s, and gives it no new key', async (_, files, env, added) => {
  const { init } = folder({ '.env': 'PORT=3000\n', ...files });
  expect((await init(['--add', '--json'], env)).json.added).toEqual(added);
});

test('--add takes every form of a setting as set', async () => {
  const text = [
    '\uFEFFJWT_PRIVATE_KEY_FILE=key.pem',
    '  export AUTH_DATA_KEYS_FILE = keys',
    'AUTH_COOKIES=',
    'JWT_MAX_AGE: 30d',
    'AUTH_PUBLIC_URL="" # later',
    '# AUTH_TRUSTED_ORIGINS=https://shop.test',
  ].join('\n');
  const { init } = folder({ '.env': text });
  const { json } = await init(['--add', '--all', '--json'], { AUTH_STORE_URL_FILE: 'url' });
  expect(json).toMatchObject({
    added: ['AUTH_TRUSTED_ORIGINS'],
    empty: ['AUTH_COOKIES', 'AUTH_PUBLIC_URL'],
  });
});

test('--add refuses UTF-16 with the cause', async () => {
  const before = Buffer.from('\uFEFFPORT=3000\r\n', 'utf16le');
  const { init, bytes } = folder({ '.env': before });
  const { code, err } = await init(['--add']);
  expect([code, err, bytes()]).toEqual([1, expect.stringContaining('Save it as UTF-8'), before]);
});
