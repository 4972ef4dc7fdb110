import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { credentials, loadPackageDefinition, Metadata } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { describe, expect, test } from '@jest/globals';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ClientProxyFactory,
  GrpcMethod,
  MessagePattern,
  Payload,
  Transport,
} from '@nestjs/microservices';
import {
  Audited,
  AuthError,
  AuthModule,
  CurrentUser,
  Public,
  Roles,
  SameTenant,
} from 'nest-gatehouse';
import { firstValueFrom } from 'rxjs';
import { ADAPTERS, configModule, startApp } from '../support/app.js';
import { freePort } from '../support/servers.mjs';
import { later, sign, tempDir } from '../support/tools.js';

@Controller()
class Messages {
  @MessagePattern('echo') @Audited() echo(@CurrentUser('id') id: string, @Payload() data: object) {
    return { id, data };
  }
  @MessagePattern('ping') @Public() ping() {
    return 'pong';
  }
  @MessagePattern('purge') @Roles('admin') purge() {
    return 'purged';
  }
  @MessagePattern('org') @SameTenant() org() {
    return 'in';
  }
  @MessagePattern('deny') deny() {
    throw new AuthError('not_found');
  }
  @GrpcMethod('People') @Roles('admin') who(@CurrentUser('id') id: string) {
    return { id };
  }
}

function tcpClient(options: object) {
  const client = ClientProxyFactory.create({ transport: Transport.TCP, options });
  later(() => client.close());
  return (pattern: string, data: unknown) =>
    firstValueFrom(client.send(pattern, data)).catch(
      (error) => `${error.statusCode} ${error.errorCode}`,
    );
}

describe.each(ADAPTERS)('a hybrid app on %s', (adapter) => {
  test.each([false, true])(
    'guards TCP messages, once each (inheritAppConfig: %s)',
    async (inheritAppConfig) => {
      const options = { host: '127.0.0.1', port: await freePort() };
      const before = (app: any) =>
        app
          .connectMicroservice({ transport: Transport.TCP, options }, { inheritAppConfig })
          .listen();
      const { token, tokens, sink } = await startApp(adapter, { controllers: [Messages], before });
      const send = tcpClient(options);
      const authorization = `Bearer ${await token({ tenant: 'a' })}`;
      expect([
        await send('ping', 1),
        await send('echo', 'text'),
        await send('echo', { authorization: 'Bearer bad' }),
      ]).toEqual(['pong', '401 token_missing', '401 token_invalid']);
      expect(await send('echo', { authorization, n: 1 })).toEqual({ id: 'ann', data: { n: 1 } });
      expect([
        await send('purge', { authorization }),
        await send('org', { authorization, tenantId: 'a' }),
        await send('org', { authorization, tenantId: 'b' }),
        await send('deny', { authorization }),
      ]).toEqual(['403 forbidden', 'in', '403 forbidden', '404 not_found']);
      await tokens.revokeUser('ann');
      expect(await send('echo', { authorization })).toBe('401 token_revoked');
      expect(
        (await sink.events())
          .filter(({ method, ip }) => method === 'RPC' && ip === '127.0.0.1')
          .map(({ reason, type }) => reason ?? type),
      ).toEqual([
        'token_missing',
        'malformed',
        'request.handled',
        'role_missing',
        'wrong_tenant',
        'token_revoked',
      ]);
    },
  );

  test('guards gRPC calls by their metadata', async () => {
    const protoPath = join(tempDir(), 'people.proto');
    writeFileSync(
      protoPath,
      'syntax = "proto3"; package demo; service People { rpc Who (Person) returns (Person); } message Person { string id = 1; }',
    );
    const url = `127.0.0.1:${await freePort()}`;
    const { token, sink } = await startApp(adapter, {
      controllers: [Messages],
      before: (app) =>
        app
          .connectMicroservice({
            transport: Transport.GRPC,
            options: { url, package: 'demo', protoPath },
          })
          .listen(),
    });
    const client = new (loadPackageDefinition(loadSync(protoPath)) as any).demo.People(
      url,
      credentials.createInsecure(),
      { 'grpc.enable_http_proxy': 0 },
    );
    later(() => client.close());
    const who = (bearer?: string) => {
      const metadata = new Metadata();
      if (bearer) metadata.set('authorization', `Bearer ${bearer}`);
      return promisify(client.who.bind(client))({}, metadata).catch(
        (error: any) => `${error.code} ${error.details}`,
      );
    };
    expect([
      await who(),
      await who(await token()),
      await who(await token({ roles: ['admin'] })),
    ]).toEqual(['16 token_missing', '7 forbidden', { id: 'ann' }]);
    expect(await sink.events('authorization.denied')).toMatchObject([
      { ip: '127.0.0.1', path: 'Messages.who' },
    ]);
  });
});

test('a microservice without HTTP is guarded too', async () => {
  @Module({ imports: [configModule(), AuthModule], controllers: [Messages] })
  class AppModule {}
  const options = { host: '127.0.0.1', port: await freePort() };
  const app = await NestFactory.createMicroservice(AppModule, {
    transport: Transport.TCP,
    options,
  });
  later(() => app.close());
  await app.listen();
  const send = tcpClient(options);
  expect([
    await send('purge', {}),
    await send('purge', { authorization: `Bearer ${await sign({ role: 'admin' })}` }),
  ]).toEqual(['401 token_missing', 'purged']);
});
