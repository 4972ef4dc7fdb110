// The contenders of members.mjs. Each has one organization, and gives its id and its members' headers.
import { randomUUID } from 'node:crypto';
import { ServerResponse } from 'node:http';
import { ForbiddenException } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';

const path = 'profile/:orgId';
const cookieHeader = (lines) => `Cookie: ${lines.map((line) => line.split(';')[0]).join('; ')}`;

export async function gatehouseApp({ HAS_RULE, MEMBERS, AUTH_COOKIES }) {
  const { AccountService, AuthModule, HttpSessionService } = await import('nest-gatehouse');
  const { Member, organizations, OrganizationService } =
    await import('nest-gatehouse/organizations');
  async function prepare(app) {
    const [accounts, service] = [app.get(AccountService), app.get(OrganizationService)];
    const made = { headers: [] };
    for (let index = 0; index < MEMBERS; index++) {
      const { id } = await accounts.create({ email: `${randomUUID()}@example.com` });
      if (made.id) await service.addMember(made.id, id, 'member');
      else made.id = (await service.create(id, { name: 'Acme' })).id;
      if (!AUTH_COOKIES) {
        made.headers.push(`Authorization: Bearer ${(await accounts.signIn(id)).accessToken}`);
        continue;
      }
      const request = { method: 'POST', headers: {} };
      const response = new ServerResponse(request);
      await app.get(HttpSessionService).signIn(request, response, id);
      made.headers.push(cookieHeader(response.getHeader('Set-Cookie')));
    }
    return made;
  }
  return {
    imports: [AuthModule.forRoot({ features: [organizations()] })],
    rule: HAS_RULE ? Member('orgId', { role: 'member' }) : undefined,
    path,
    prepare,
  };
}

/** Its guard makes the one call that reads both the session and the member. */
export async function betterAuthApp(settings) {
  const { openBetterAuth } = await import('./better-auth-app.mjs');
  const { api, fromNodeHeaders } = await openBetterAuth(settings, (all) => [all.organization()]);
  async function prepare() {
    const made = { headers: [] };
    for (let index = 0; index < settings.MEMBERS; index++) {
      const body = { name: 'Ann', email: `${randomUUID()}@example.com`, password: randomUUID() };
      const { headers, response } = await api.signUpEmail({ body, returnHeaders: true });
      const userId = response.user.id;
      if (made.id)
        await api.addMember({ body: { organizationId: made.id, userId, role: 'member' } });
      else
        made.id = (
          await api.createOrganization({ body: { name: 'Acme', slug: randomUUID(), userId } })
        ).id;
      made.headers.push(cookieHeader(headers.getSetCookie()));
    }
    return made;
  }
  async function canActivate(context) {
    const { headers, params } = context.switchToHttp().getRequest();
    const { role } = await api.getActiveMemberRole({
      headers: fromNodeHeaders(headers),
      query: { organizationId: params.orgId },
    });
    if (!['member', 'admin', 'owner'].includes(role)) throw new ForbiddenException();
    return true;
  }
  return { providers: [{ provide: APP_GUARD, useValue: { canActivate } }], path, prepare };
}
