// A feature that the core has never heard of: logging in with a badge. It uses every kind of contribution but a credential.
import { Delete, Post, Req, Res } from '@nestjs/common';
import type { Kit } from '../../../libs/auth/src/features/kit/contracts.js';
import { credentialKind, type VerifiedToken } from '../../../libs/auth/src/features/kit/data.js';
import type { AuthFeature } from '../../../libs/auth/src/features/kit/feature.js';
import { AuthError, digest, randomText } from '../../../libs/auth/src/features/kit/helpers.js';
import {
  Caller,
  fieldsOf,
  JsonRoutes,
  OwnerOnly,
  Public,
  requestInfo,
  SessionWriter,
} from '../../../libs/auth/src/features/kit/routes.js';

declare module '../../../libs/auth/src/features/kit/feature.js' {
  interface FeatureLimits {
    badgePerAddress: true;
  }
}

const KIND = credentialKind('badge');

class Badges {
  constructor(readonly kit: Kit) {}
}

@JsonRoutes()
class BadgeController {
  constructor(
    private readonly badges: Badges,
    private readonly sessions: SessionWriter,
  ) {}

  @Post('badges')
  @OwnerOnly()
  async add(@Caller() caller: VerifiedToken) {
    const { credentials } = this.badges.kit;
    const [badge, { user, sessionId }] = [randomText(32), await credentials.owner(caller)];
    await credentials.add(sessionId, { kind: KIND, id: digest(badge), owner: user.id, data: {} });
    return { badge };
  }

  @Delete('badges')
  @OwnerOnly()
  async remove(@Caller() caller: VerifiedToken) {
    const { credentials, records } = this.badges.kit;
    const owner = await credentials.owner(caller);
    await credentials.removeWay(owner, (await records.list(owner.user.id, KIND))[0]);
  }

  @Post('badges/login')
  @Public()
  logIn(@Req() request: any, @Res({ passthrough: true }) response: any) {
    const { requests, records, users, logins } = this.badges.kit;
    const info = requestInfo(request);
    return requests.attempt('badge', info, async () => {
      await requests.limit('badgePerAddress', info.ip);
      const badge = await records.get(KIND, digest(fieldsOf<'badge'>(request).badge));
      const user = badge && (await users.findById(badge.owner));
      if (!user) throw new AuthError('invalid_credentials');
      const way = { name: 'badge', methods: ['hwk'], basis: { kind: KIND, id: badge.id } };
      return this.sessions.admit(request, response, await logins.admit(user, way, info));
    });
  }
}

export function badges(more: object = {}): AuthFeature {
  return {
    name: 'badges',
    controllers: [BadgeController],
    service: Badges,
    limits: { badgePerAddress: { limit: 100, window: '1m' } },
    configure: () => (kit) => ({
      service: new Badges(kit),
      countWays: async ({ id }) => (await kit.records.list(id, KIND)).length,
      ...more,
    }),
  };
}
