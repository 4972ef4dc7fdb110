// Runs the authorization server checks of MCP's conformance tool against oauth(), on loopback.
// Chromium plays the user. Build first.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { Controller, Module, Post } from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { AccountService, AuthModule } from 'nest-gatehouse';
import { oauth, OAuthResource } from 'nest-gatehouse/oauth';
import { pages } from 'nest-gatehouse/pages';
import { chromium } from 'playwright-core';
import { freePort } from '../dist/app/local.js';
import { installNode24 } from './node24.mjs';
import { install, scratchFolder } from './shell.mjs';

const TOOL = '@modelcontextprotocol/conformance';
const VERSION = '0.2.0-alpha.12';
const CHECKS = 3;
const CLIENT = {
  id: 'conformance',
  name: 'Conformance',
  redirectUris: ['http://127.0.0.1/callback'],
};
const USER = { email: 'ann@example.com', password: 'a long walk by the river' };

async function startApp(issuer) {
  class McpController {
    serve() {}
  }
  Reflect.decorate([Post()], McpController.prototype, 'serve', {
    value: McpController.prototype.serve,
  });
  Reflect.decorate([Controller('mcp'), OAuthResource('/mcp')], McpController);
  const settings = {
    JWT_SECRET: randomBytes(48).toString('base64url'),
    AUTH_COOKIES: 'refresh',
    AUTH_PUBLIC_URL: issuer,
  };
  const resources = [{ path: '/mcp', scopes: { 'notes:read': 'Read your notes' } }];
  class AppModule {}
  Module({
    imports: [
      ConfigModule.forRoot({ ignoreEnvFile: true, load: [() => settings] }),
      AuthModule.forRoot({
        routes: { account: true },
        features: [pages({ appName: 'Notes' }), oauth({ resources, clients: [CLIENT] })],
      }),
    ],
    controllers: [McpController],
  })(AppModule);
  const app = await NestFactory.create(AppModule, { logger: ['fatal', 'error'] });
  await app.listen(new URL(issuer).port, '127.0.0.1');
  await app.get(AccountService).create({ ...USER, emailVerified: true });
  return app;
}

function launchChromium() {
  const onPath = process.env.PATH.split(delimiter).flatMap((folder) =>
    ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)),
  );
  const executablePath = process.env.CHROMIUM_PATH ?? onPath.find(existsSync);
  assert.ok(executablePath, 'Install Chromium, or set CHROMIUM_PATH.');
  const args = ['--disable-gpu', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  return chromium.launch({ executablePath, args });
}

async function signInAndAllow(browser, url) {
  const page = await browser.newPage();
  await page.goto(url);
  await page.getByLabel('Email address').fill(USER.email);
  await page.getByLabel('Password', { exact: true }).fill(USER.password);
  await page.keyboard.press('Enter');
  await page.getByRole('button', { name: 'Allow' }).click();
}

// A developer's own settings, such as a store, must not reach the app.
for (const name of Object.keys(process.env))
  if (/^(JWT|AUTH)_/.test(name)) delete process.env[name];

const [folder, results] = [scratchFolder(), scratchFolder()];
install(folder, '--prefix', folder, `${TOOL}@${VERSION}`);
const node = join(installNode24(), 'node');
const issuer = `http://127.0.0.1:${await freePort()}`;
const app = await startApp(issuer);
const browser = await launchChromium();
const flags = {
  url: issuer,
  'client-id': CLIENT.id,
  resource: `${issuer}/mcp`,
  port: await freePort(),
  'output-dir': results,
};
const tool = spawn(
  node,
  [
    join(folder, 'node_modules', TOOL, 'dist/index.js'),
    'authorization',
    ...Object.entries(flags).flatMap(([name, value]) => [`--${name}`, value]),
  ],
  { cwd: folder, stdio: ['ignore', 'pipe', 'inherit'], timeout: 120_000 },
);
try {
  const closed = once(tool, 'close');
  for await (const line of createInterface({ input: tool.stdout })) {
    console.log(line);
    if (line.startsWith(`${issuer}/auth/oauth/authorize?`)) await signInAndAllow(browser, line);
  }
  const [code] = await closed;
  // The tool also exits with 0 when it skips a check or only warns.
  const checks = readdirSync(results, { recursive: true })
    .filter((path) => path.endsWith('checks.json'))
    .flatMap((path) => JSON.parse(readFileSync(join(results, path), 'utf8')));
  for (const { id, status, errorMessage = '' } of checks) console.log(status, id, errorMessage);
  assert.deepEqual(
    checks.map(({ status }) => status),
    Array(CHECKS).fill('SUCCESS'),
  );
  assert.equal(code, 0);
} finally {
  tool.kill();
  await browser.close();
  await app.close();
}
