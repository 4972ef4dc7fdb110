import { Controller, Get, UseGuards } from '@nestjs/common';
import { AuthGuard } from '@nestjs/passport';
import { AccountService, type AuthOptions, Roles } from 'nest-gatehouse';
import { apiKeys } from 'nest-gatehouse/api-keys';
import {
  CurrentMember,
  Member,
  type OrganizationOptions,
  organizations,
  OrganizationService,
} from 'nest-gatehouse/organizations';
import { totp } from 'nest-gatehouse/totp';
import { AuthLifecycle } from '../../../libs/auth/src/module/auth-lifecycle.js';
import { type Faults, fragileStore } from '../../support/account-world.js';
import { type AppParts, startApp } from '../../support/app.js';
import { DATA_KEYS, mailbox } from '../../support/factors.js';

export const ROLES = {
  owner: { inherits: ['admin'] },
  admin: { inherits: ['member'], permissions: ['note:*'] },
  member: { permissions: ['note:read'] },
};

@Controller()
class Notes {
  @Get('orgs/:orgId') @Member('orgId') show(@CurrentMember() member: unknown) {
    return member;
  }
  @Get('orgs/:orgId/stock') @UseGuards(AuthGuard('jwt')) @Member('orgId') stock() {}
  @Get('orgs/:orgId/admin') @Member('orgId', { role: 'admin' }) admin() {}
  @Get('orgs/:orgId/read') @Member('orgId', { permission: 'note:read' }) read() {}
  @Get('orgs/:orgId/write') @Member('orgId', { permission: 'note:write' }) write() {}
  @Get('staff') @Roles('admin') staff() {}
  @Get('anyone') anyone() {}
}

/** "204", or "403 forbidden" with any reason that the client is told. */
export async function told(request: PromiseLike<{ status: number; body: any }>) {
  const { status, body } = await request;
  return [status, body?.errorCode, body?.reason].filter(Boolean).join(' ');
}

interface How extends AppParts {
  adapter?: string;
  feature?: OrganizationOptions;
  more?: NonNullable<AuthOptions['features']>;
}

/** Ann owns Acme, where Abe is an admin and Meg a member. Eve has an account and no organization. */
export async function startTeam({
  adapter = 'fastify',
  feature,
  more = [],
  options,
  ...parts
}: How = {}) {
  const [faults, mail] = [{} as Faults, mailbox()];
  const { store, backUp } = fragileStore(faults);
  const app = await startApp(adapter, {
    ...parts,
    controllers: [Notes, ...(parts.controllers ?? [])],
    settings: { ...DATA_KEYS, JWT_EXPIRES_IN: '30d', ...parts.settings },
    options: {
      store,
      routes: { register: true, account: true },
      features: [
        organizations({ roles: ROLES, ...feature }),
        apiKeys(),
        totp({ issuer: 'Shop' }),
        ...more,
      ],
      ...options,
      accounts: { deliver: mail.deliver, ...options?.accounts },
    },
  });
  const [accounts, service] = [app.app.get(AccountService), app.app.get(OrganizationService)];
  async function person(name: string, fields = {}) {
    const email = `${name}@example.com`;
    const { id } = await accounts.create({ email, emailVerified: true, ...fields });
    return { id, email, token: (await accounts.signIn(id)).accessToken };
  }
  const [ann, abe, meg, eve] = [
    await person('ann', { name: 'Ann' }),
    await person('abe'),
    await person('meg'),
    await person('eve'),
  ];
  const { id } = await service.create(ann.id, { name: 'Acme' });
  await service.addMember(id, abe.id, 'admin');
  await service.addMember(id, meg.id, 'member');

  /** `call(ann, 'PUT ~/members/1', body)`, where `~` stands for Acme. */
  function call(who: { token?: string }, route: string, body?: object) {
    const [method, path = ''] = route.split(' ');
    const url = `/auth/organizations/${path.replace('~', id)}`.replace(/\/(?=\?|$)/, '');
    return app.send(method.toLowerCase() as any, url, who.token).send(body);
  }
  return {
    ...app,
    ...{ accounts, service, faults, backUp, store, mail, person, call, id, ann, abe, meg, eve },
    core: app.app.get(AuthLifecycle).core,
    at: (who: { token?: string }, tail = '', org = id) =>
      told(app.get(`/orgs/${org}${tail}`, who.token)),
    roles: async (org = id) =>
      Object.fromEntries(
        (await service.listMembers(org)).members.map(({ email, role }) => [
          email?.split('@')[0],
          role,
        ]),
      ),
    async invite(by: { token: string }, email: string, role = 'member') {
      const { body } = await call(by, 'POST ~/invitations', { email, role }).expect(201);
      return { ...body, token: (await mail.next('invitation')).token };
    },
    /** The reads of records that `work` causes. */
    async readsOf(work: () => Promise<unknown>) {
      let reads = 0;
      faults.before = (name) =>
        void (reads += Number(/^(get|list|listAfter|findAccount)$/.test(name)));
      await work();
      faults.before = undefined;
      return reads;
    },
  };
}
