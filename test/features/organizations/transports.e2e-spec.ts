import { EventEmitter, on } from 'node:events';
import { describe, expect, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Injectable, Sse, UseGuards } from '@nestjs/common';
import {
  Args,
  Field,
  GqlExecutionContext,
  GraphQLModule,
  InputType,
  Mutation,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { AuthGuard } from '@nestjs/passport';
import { IoAdapter } from '@nestjs/platform-socket.io';
import {
  ConnectedSocket,
  SubscribeMessage,
  WebSocketGateway,
  WebSocketServer,
} from '@nestjs/websockets';
import { createClient } from 'graphql-ws';
import { Public } from 'nest-gatehouse';
import { ApiKeyService } from 'nest-gatehouse/api-keys';
import { CurrentMember, Member } from 'nest-gatehouse/organizations';
import { firstValueFrom, fromEvent, map, NEVER, startWith } from 'rxjs';
import { io } from 'socket.io-client';
import WebSocket from 'ws';
import { ADAPTERS } from '../../support/app.js';
import { freePort } from '../../support/servers.mjs';
import { gate, later, until } from '../../support/tools.js';
import { startTeam } from './world.js';

const news = new EventEmitter();
const nullable = { nullable: true };

@ObjectType()
class Team {
  @Field(() => String) role!: string;
}
@InputType()
class Rename {
  @Field(() => String) orgId!: string;
}
@Injectable()
class GqlAuthGuard extends AuthGuard('jwt') {
  getRequest(context: any) {
    return GqlExecutionContext.create(context).getContext().req;
  }
}
@Resolver(() => Team)
class Teams {
  @Query(() => Team, nullable) @Member('orgId') team(
    @Args('orgId') _: string,
    @CurrentMember() member: unknown,
  ) {
    return member;
  }
  @ResolveField(() => String) motto() {
    return 'onward';
  }
  @Query(() => String, nullable) everything() {
    return 'secret';
  }
  @Query(() => String, nullable) @Public() @UseGuards(GqlAuthGuard) stock() {
    return 'secret';
  }
  @Mutation(() => Boolean, nullable) @Member('input.orgId', { role: 'admin' }) rename(
    @Args('input', { type: () => Rename }) input: unknown,
  ) {
    return Boolean(input);
  }
  @Subscription(() => String, { resolve: ([text]) => text, filter: () => true })
  @Member('orgId')
  news(@Args('orgId') orgId: string) {
    return on(news, orgId);
  }
}

@WebSocketGateway()
class Rooms {
  @WebSocketServer() server: any;
  @SubscribeMessage('join') @Member('orgId') async join(
    @ConnectedSocket() socket: any,
    @CurrentMember() member: any,
  ) {
    await socket.join(member.organizationId);
    return member.role;
  }
  @SubscribeMessage('board') @Member('orgId', { role: 'admin' }) board(
    @ConnectedSocket() socket: any,
  ) {
    socket.join('board');
    return 'seated';
  }
}

@Controller()
class Feeds {
  @Sse('feed/:orgId') @Member('orgId', { role: 'admin' }) feed() {
    return NEVER.pipe(startWith({ data: 'open' }));
  }
  @MessagePattern('role') @Member('orgId') role(@CurrentMember() member: any) {
    return member.role;
  }
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  async function withGraphql() {
    const imports = [
      GraphQLModule.forRoot({
        driver: ApolloDriver,
        autoSchemaFile: true,
        fieldResolverEnhancers: ['guards'],
        subscriptions: { 'graphql-ws': true },
      } as any),
    ];
    const team = await startTeam({ adapter, imports, providers: [Teams] });
    const other = await team.service.create(team.meg.id, { name: 'Other' });
    async function ask({ token }: { token: string }, query: string) {
      const { data, errors = [] } = (await team.post('/graphql', { query }, token)).body;
      return {
        ...data,
        ...Object.fromEntries(
          errors.map(({ path, extensions }: any) => [path[0], extensions.errorCode]),
        ),
      };
    }
    return { ...team, other, ask };
  }

  test('each field of a GraphQL request is judged by its own argument', async () => {
    const { ask, other, id, meg } = await withGraphql();
    const fields = [id, other.id, 'made-up'].map(
      (org, at) => `t${at}: team(orgId: "${org}") { role }`,
    );
    expect(await ask(meg, `{ ${fields} }`)).toEqual({
      t0: { role: 'member' },
      t1: { role: 'owner' },
      t2: 'not_found',
    });
    const renames = [id, other.id].map((org, at) => `r${at}: rename(input: { orgId: "${org}" })`);
    expect(await ask(meg, `mutation { ${renames} }`)).toEqual({ r0: 'forbidden', r1: true });
  });

  test("a key for one organization gets no other field on a member field's back", async () => {
    const { ask, app, id, meg } = await withGraphql();
    const token = (await app.get(ApiKeyService).create(meg.id, { name: 'ci', organization: id }))
      .key;
    const team = `team(orgId: "${id}") { motto }`;
    for (const name of ['everything', 'stock'])
      for (const query of [`{ ${team} ${name} }`, `{ ${name} ${team} }`, `{ ${name} }`])
        expect([query, (await ask({ token }, query))[name]]).toEqual([query, 'forbidden']);
    expect(await ask({ token }, `{ ${team} }`)).toEqual({ team: { motto: 'onward' } });
    expect(await ask(meg, `{ ${team} stock }`)).toEqual({
      team: { motto: 'onward' },
      stock: 'secret',
    });
  });

  test("a removal ends that organization's subscription, and no other on the socket", async () => {
    const { url, service, other, id, meg } = await withGraphql();
    const client = createClient({
      url: `${url.replace('http', 'ws')}/graphql`,
      webSocketImpl: WebSocket,
      connectionParams: { token: meg.token },
      retryAttempts: 0,
    });
    later(() => client.terminate());
    const [inAcme, inOther] = [id, other.id].map((org) => {
      const seen: string[] = [];
      client.subscribe(
        { query: `subscription { news(orgId: "${org}") }` },
        {
          next: ({ data }: any) => seen.push(data.news),
          error: () => seen.push('error'),
          complete: () => seen.push('complete'),
        },
      );
      return seen;
    });
    await until(() => news.listenerCount(id) + news.listenerCount(other.id) === 2);
    news.emit(id, 'before');
    await until(() => inAcme.length);
    await service.removeMember(id, meg.id);
    await until(() => news.listenerCount(id) === 0);
    for (const org of [id, other.id]) news.emit(org, 'after');
    await until(() => inOther.length && inAcme.length === 2);
    expect([inAcme, inOther]).toEqual([['before', 'complete'], ['after']]);
  });

  test('a socket leaves the rooms that it may no longer be in, and keeps the rest', async () => {
    const before = (app: any) => app.useWebSocketAdapter(new IoAdapter(app));
    const { url, app, service, id, abe } = await startTeam({ adapter, before, providers: [Rooms] });
    const other = await service.create(abe.id, { name: 'Other' });
    const socket = io(url, {
      auth: { token: abe.token },
      transports: ['websocket'],
      forceNew: true,
    });
    later(() => socket.close());
    const heard: string[] = [];
    socket
      .on('news', (room) => heard.push(room))
      .on('room_left', ({ room, errorCode }) => heard.push(`left ${room} ${errorCode}`));
    const ask = (event: string, orgId: unknown) =>
      new Promise((resolve) =>
        socket
          .once('exception', ({ errorCode }) => resolve(errorCode))
          .emit(event, { orgId }, resolve),
      );
    async function broadcast() {
      heard.length = 0;
      for (const room of ['board', id, other.id]) app.get(Rooms).server.to(room).emit('news', room);
      await until(() => heard.includes(other.id));
      return heard;
    }
    expect([await ask('join', id), await ask('join', other.id), await ask('board', id)]).toEqual([
      'admin',
      'owner',
      'seated',
    ]);
    expect([await ask('join', [id]), await ask('join', undefined)]).toEqual([
      'not_found',
      'not_found',
    ]);

    await service.setRole(id, abe.id, 'member');
    await until(() => heard.includes('left board forbidden'));
    expect(await broadcast()).toEqual([id, other.id]);
    await service.removeMember(id, abe.id);
    expect([await ask('join', id), await ask('join', other.id)]).toEqual(['not_found', 'owner']);
    await until(() => heard.includes(`left ${id} not_found`));
    expect(await broadcast()).toEqual([other.id]);
  });

  test('an event stream ends at a demotion, and a message is judged by its field', async () => {
    const options = { host: '127.0.0.1', port: await freePort() };
    const before = (app: any) =>
      app.connectMicroservice({ transport: Transport.TCP, options }).listen();
    const { url, service, id, abe, eve } = await startTeam({
      adapter,
      before,
      controllers: [Feeds],
    });
    const client = ClientProxyFactory.create({ transport: Transport.TCP, options });
    later(() => client.close());
    const roleOf = ({ token }: typeof abe) =>
      firstValueFrom(client.send('role', { authorization: `Bearer ${token}`, orgId: id })).catch(
        (error) => error.errorCode,
      );
    expect([await roleOf(abe), await roleOf(eve)]).toEqual(['admin', 'not_found']);

    const stream = await fetch(`${url}/feed/${id}`, {
      headers: { authorization: `Bearer ${abe.token}` },
    });
    await service.setRole(id, abe.id, 'member');
    expect([await stream.text(), await roleOf(abe)]).toEqual([
      expect.stringContaining('data: open'),
      'member',
    ]);
  });
});

describe('rooms, when messages overlap', () => {
  async function withRooms(gateway = {}) {
    const handlers = { entered: 0, wait: undefined as Promise<unknown> | undefined };
    @WebSocketGateway(gateway)
    @Public()
    class Slow {
      @WebSocketServer() server: any;
      @SubscribeMessage('join') @Member('orgId') async join(
        @ConnectedSocket() socket: any,
        @CurrentMember() member: any,
      ) {
        handlers.entered++;
        await handlers.wait;
        await socket.join([member.organizationId]);
        return 'joined';
      }
      @SubscribeMessage('leave') @Member('orgId') leave(
        @ConnectedSocket() socket: any,
        @CurrentMember() member: any,
      ) {
        socket.leave(member.organizationId);
        return 'left';
      }
      @SubscribeMessage('follow') @Member('orgId') follow() {
        handlers.entered++;
        return fromEvent(news, 'followed').pipe(map((data) => ({ event: 'followed', data })));
      }
    }
    const before = (app: any) => app.useWebSocketAdapter(new IoAdapter(app));
    const team = await startTeam({ before, providers: [Slow] });
    const socket = io(team.url, {
      auth: { token: team.meg.token },
      transports: ['websocket'],
      forceNew: true,
    });
    later(() => socket.close());
    const rooms = () =>
      [...team.app.get(Slow).server.sockets.sockets.get(socket.id).rooms].filter(
        (room) => room !== socket.id,
      );
    const closed = (count: number) =>
      until(async () => (await team.sink.events('connection.closed')).length === count);
    return { ...team, socket, handlers, rooms, closed };
  }

  test('joining, joining again and leaving in between sheds no watch', async () => {
    const { socket, handlers, rooms, closed, service, id, meg } = await withRooms();
    await socket.emitWithAck('join', { orgId: id });
    const query = gate();
    handlers.wait = query.opened;
    const again = socket.emitWithAck('join', { orgId: id });
    await socket.emitWithAck('leave', { orgId: id });
    query.open();
    expect([await again, rooms()]).toEqual(['joined', [id]]);
    await service.removeMember(id, meg.id);
    await closed(1);
    expect(rooms()).toEqual([]);
  });

  test('a member who is removed while the handler waits gets its answer, and not its room', async () => {
    const { socket, handlers, rooms, closed, service, id, meg } = await withRooms();
    const other = await service.create(meg.id, { name: 'Other' });
    const query = gate();
    handlers.wait = query.opened;
    const joins = [other.id, id].map((orgId) => socket.emitWithAck('join', { orgId }));
    await until(() => handlers.entered === 2);
    await service.removeMember(id, meg.id);
    await closed(1);
    query.open();
    expect([await Promise.all(joins), rooms()]).toEqual([['joined', 'joined'], [other.id]]);
  });

  test('a stream that has been silent so far sends nothing after a removal', async () => {
    const { socket, handlers, closed, service, id, meg } = await withRooms();
    const heard: unknown[] = [];
    socket.on('followed', (data) => heard.push(data)).emit('follow', { orgId: id });
    await until(() => handlers.entered && news.listenerCount('followed'));
    await service.removeMember(id, meg.id);
    await closed(1);
    news.emit('followed', 'secret');
    await new Promise((resolve) => socket.once('exception', resolve).emit('leave', { orgId: id }));
    expect([heard, news.listenerCount('followed')]).toEqual([[], 0]);
  });

  test.each([{}, { namespace: 'chat' }])(
    'start-up stops if socket.io would restore rooms (%j)',
    async (place) => {
      await expect(withRooms({ ...place, connectionStateRecovery: {} })).rejects.toThrow(
        /without asking @Member/,
      );
    },
  );
});
