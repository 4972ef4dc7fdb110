import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { bundled } from './bundled.js';
import { later, SECRET, until } from './tools.js';

const CLI = 'dist/esm/cli/main.js';

export async function kill(child: ChildProcess) {
  if (child.exitCode !== null || child.signalCode !== null) return;
  child.kill('SIGKILL');
  await once(child, 'exit');
}

/** Starts a Node program, and resolves with the first loopback address that it prints. */
export async function startProgram(
  script: string,
  env: Record<string, string>,
  options: SpawnOptions = {},
) {
  const child = spawn(process.execPath, [resolve(script)], {
    env: { PATH: process.env.PATH, NO_COLOR: '1', ...env },
    ...options,
  });
  later(() => kill(child));
  let output = '';
  for (const stream of [child.stdout!, child.stderr!])
    stream.on('data', (chunk) => (output += chunk));
  const url = await until(() => {
    if (child.exitCode !== null) throw new Error(`Exited with ${child.exitCode}:\n${output}`);
    return /http:\/\/127\.0\.0\.1:\d+(?=\D)/.exec(output)?.[0];
  }, 40_000);
  return { child, url, output: () => output, kill: () => kill(child) };
}

export async function startInstance(env: Record<string, string>) {
  const program = await startProgram(await bundled('test/support/instance.mjs'), {
    JWT_SECRET: SECRET,
    ...env,
  });
  const call = async (method: string, path: string, token?: string, body?: object) => {
    const headers = {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body && { 'content-type': 'application/json' }),
    };
    const response = await fetch(program.url + path, {
      method,
      headers,
      body: body && JSON.stringify(body),
    });
    const text = await response.text();
    return { status: response.status, body: text ? JSON.parse(text) : undefined };
  };
  return {
    ...program,
    call,
    issue: async (id = 'ann') => (await call('GET', `/issue?id=${id}`)).body,
    me: async (token: string) => (await call('GET', '/auth/me', token)).status,
    refresh: (token: string) => call('POST', '/auth/refresh', undefined, { refresh_token: token }),
    logout: async (token: string) => (await call('POST', '/auth/logout', token)).status,
  };
}

export async function runCli(
  args: string[],
  { env = {}, cwd = '.', input = '' as string | Buffer } = {},
) {
  // A module of options may import the package, and must get the copy that the command uses.
  const program = args.includes('--options') ? resolve(CLI) : await bundled(CLI);
  const child = spawn(process.execPath, [program, ...args], {
    cwd,
    env: { PATH: process.env.PATH, ...env },
  });
  let [out, err] = ['', ''];
  child.stdout.on('data', (chunk) => (out += chunk));
  child.stderr.on('data', (chunk) => (err += chunk));
  child.stdin.on('error', () => undefined).end(input);
  const [code] = await once(child, 'close');
  return {
    code,
    out,
    err,
    get json() {
      return JSON.parse(out);
    },
  };
}
