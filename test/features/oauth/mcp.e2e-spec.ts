import { All, Controller, Injectable, Req, Res } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import * as microservices from '@nestjs/microservices';
import { describe, expect, jest, test } from '@jest/globals';
import { CurrentUser, Scopes } from 'nest-gatehouse';
import { OAuthResource } from 'nest-gatehouse/oauth';
import { ADAPTERS } from '../../support/app.js';
import { requireBesideNest } from '../../support/commonjs.js';
import { later, until } from '../../support/tools.js';
import { startServer } from './world.js';

jest.doMock('@nestjs/microservices', () => microservices);
const { McpController, McpHttpControllerFor, McpStrategy, StreamableHttpTransport, Tool } =
  requireBesideNest('@rekog/mcp-nest');

const text = (value: string) => ({ content: [{ type: 'text' as const, text: value }] });

/** `call` gives the tool's answer, or "refused". The token is read at each request. */
async function clientOf(url: string, holder: { token?: string }) {
  const client = new Client({ name: 'test', version: '1' });
  const streams: Promise<unknown>[] = [];
  const send: typeof fetch = async (to, init) => {
    const headers = new Headers(init?.headers);
    if (holder.token) headers.set('authorization', `Bearer ${holder.token}`);
    const response = await fetch(to, { ...init, headers });
    if (init?.method === 'GET' && response.ok) streams.push(response.clone().text().catch(String));
    return response;
  };
  later(() => client.close());
  await client.connect(new StreamableHTTPClientTransport(new URL('/mcp', url), { fetch: send }));
  const call = (name: string) =>
    client.callTool({ name, arguments: {} }).then(
      ({ content, isError }: any) => (isError ? 'refused' : content[0].text),
      () => 'refused',
    );
  return { call, streams };
}

function withRekog(adapter: string, { statefulMode = false, isMarked = true }) {
  @McpController()
  class Tools {
    @Tool({ name: 'whoami', description: 'Who calls' })
    whoami(@CurrentUser() user: any) {
      return text(user.id);
    }
    @Tool({ name: 'write', description: 'Writes' })
    @Scopes('write')
    write() {
      return text('written');
    }
  }
  const transport = new StreamableHttpTransport({ statefulMode });
  const strategy = new McpStrategy({ name: 'shop', version: '1', transports: [transport] });
  const controllers: any[] = [Tools];
  if (isMarked) {
    @Controller('mcp')
    @OAuthResource('/mcp')
    class Endpoint extends McpHttpControllerFor(transport) {}
    controllers.push(Endpoint);
  }
  return startServer({
    adapter,
    controllers,
    async before(app) {
      strategy.setHttpAdapter(app.getHttpAdapter());
      app.connectMicroservice({ strategy });
      await app.startAllMicroservices();
    },
  });
}

/** The SDK's own transport, whose tools run through Nest's guards in an `mcp` context. */
function withSdk(adapter: string) {
  @Injectable()
  class Tools {
    whoami(_: unknown, context: any) {
      return text(context.user.id);
    }
    @Scopes('write')
    write() {
      return text('written');
    }
  }
  for (const name of ['whoami', 'write'] as const)
    Reflect.defineMetadata('mcp:tool', name, Tools.prototype[name]);

  @Controller('mcp')
  @OAuthResource('/mcp')
  class Endpoint {
    constructor(
      private readonly tools: Tools,
      private readonly contexts: ExternalContextCreator,
    ) {}
    @All()
    async handle(@Req() request: any, @Res() response: any) {
      const server = new McpServer({ name: 'shop', version: '1' });
      for (const name of ['whoami', 'write'] as const) {
        const none = [undefined, undefined, undefined, undefined, undefined] as const;
        const run = this.contexts.create(this.tools, this.tools[name], name, ...none, 'mcp');
        server.registerTool(name, {}, () => run({}, { request }) as any);
      }
      const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
      await server.connect(transport);
      await transport.handleRequest(request.raw ?? request, response.raw ?? response, request.body);
    }
  }
  return startServer({ adapter, controllers: [Endpoint], providers: [Tools] });
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  test.each([
    ["the SDK's transport", () => withSdk(adapter)],
    ['@rekog/mcp-nest', () => withRekog(adapter, {})],
    ['@rekog/mcp-nest with sessions', () => withRekog(adapter, { statefulMode: true })],
  ])("%s: a tool has its caller's user and scopes, until the grant ends", async (_, start) => {
    const app = await start();
    await expect(clientOf(app.url, {})).rejects.toMatchObject({ code: 401 });
    await expect(clientOf(app.url, app.ann)).rejects.toMatchObject({ code: 401 });
    const [ofAnn, ofBob] = [await app.connect(), await app.connect(app.bob, { scope: 'read' })];
    const holder = { token: ofAnn.access_token };
    const { call } = await clientOf(app.url, holder);
    expect([await call('whoami'), await call('write')]).toEqual([app.ann.id, 'written']);

    // With sessions, Bob is now inside the one that Ann began.
    holder.token = ofBob.access_token;
    expect([await call('whoami'), await call('write')]).toEqual([app.bob.id, 'refused']);

    app.clock.advance('16m');
    expect(await call('whoami')).toBe('refused');
    holder.token = (await app.refresh(ofAnn.refresh_token)).body.access_token;
    expect(await call('write')).toBe('written');
    await app.revoke(holder.token).expect(200);
    expect(await call('whoami')).toBe('refused');
  });

  test("a session's stream ends with its grant", async () => {
    const app = await withRekog(adapter, { statefulMode: true });
    const { access_token: token } = await app.connect();
    const { streams } = await clientOf(app.url, { token });
    await until(() => streams.length > 0);
    let isOpen = true;
    void streams[0].then(() => (isOpen = false));
    await app.get('/auth/me', app.ann.token).expect(200);
    expect(isOpen).toBe(true);
    await app.revoke(token).expect(200);
    await until(() => !isOpen);
  });

  test('tools stay shut where the library mounts the route by itself, past every guard', async () => {
    const app = await withRekog(adapter, { isMarked: false });
    for (const token of [undefined, app.ann.token, (await app.connect()).access_token]) {
      const { call } = await clientOf(app.url, { token });
      expect([await call('whoami'), await call('write')]).toEqual(['refused', 'refused']);
    }
  });
});
