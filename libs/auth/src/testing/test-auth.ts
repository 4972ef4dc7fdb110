import type { ConfigService } from '@nestjs/config';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { SECOND } from '../common/clock.js';
import type { TokenSettings } from '../common/config/settings.js';
import { randomText, shortDigest } from '../common/digest.js';
import type { AuthFeature } from '../features/kit/feature.js';
import type { MailFeature } from '../features/mail/mail.js';
import type { Mail } from '../features/mail/mail.options.js';
import { CONFIGURATION, CONFIGURATION_INPUTS, type Root } from '../module/auth-core.module.js';
import { AuthLifecycle } from '../module/auth-lifecycle.js';
import { recipeAppOf } from '../module/binding/app-strategies.js';
import { withGlobalPrefix } from '../module/binding/global-prefix.js';
import { type Configuration, configure } from '../module/configuration.js';
import { checkedFeatures } from '../module/features/configure-features.js';
import { checkedGrant, checkedId, type GrantInput } from '../sessions/grant.js';
import type { SessionGrant } from '../sessions/session.store.js';
import { TokenSigner } from '../sessions/token-signer.js';
import type { OwnTokenSettings } from '../tokens/jwt/claim-rules.js';
import { CapturingSink } from './capturing-sink.js';
import { TestClock } from './test-clock.js';
import { mailboxOf, type TestMailbox } from './test-mailbox.js';
import { addTestMember, type TestMember, type TestMemberOptions } from './test-member.js';

/** The part of `Test.createTestingModule()` that is needed, so that @nestjs/testing is not imported. */
interface Builder<Module> {
  overrideProvider(token: unknown): {
    useFactory(provider: { inject: unknown[]; factory: (...args: never[]) => unknown }): unknown;
  };
  compile(): Promise<Module>;
}

export interface TestAuth<Module> {
  /** The compiled testing module. */
  module: Module;
  clock: TestClock;
  audit: CapturingSink;
  /** What `mail()` would have sent. */
  mail: TestMailbox;
  /**
   * A real access token with a real session. `grant` defaults to the user `test-user` without roles.
   * With `signIn` it is that of a user who has just signed in, for `@RecentLogin` and `@SecondFactor`.
   */
  token(
    grant?: Partial<GrantInput>,
    signIn?: { recentLogin?: boolean; secondFactor?: boolean },
  ): Promise<string>;
  /** With `organizations()`: a real member of an organization, and their token. */
  member(
    options?: TestMemberOptions,
    signIn?: { recentLogin?: boolean; secondFactor?: boolean },
  ): Promise<TestMember>;
  expiredToken(grant?: Partial<GrantInput>): Promise<string>;
  revokedToken(grant?: Partial<GrantInput>): Promise<string>;
  wrongAudienceToken(grant?: Partial<GrantInput>): Promise<string>;
}

/** Settings that would lead a test to real keys, data or endpoints. */
const ISOLATED =
  /^(JWT_(SECRET|PRIVATE_KEY|PUBLIC_KEY|PREVIOUS|ALGORITHM|KEY_FINGERPRINT)|AUTH_(STORE_URL|WEBHOOK|AUDIT_FILE|SMTP_URL))/;
const DATA = /^AUTH_(STORE_URL|WEBHOOK|AUDIT_FILE|SMTP_URL)/;

/**
 * Compiles the app with a random secret, an empty memory store, a test clock, a capturing sink and
 * a mailbox. Every check stays on, and its tokens are good in this one app only.
 */
export async function createTestAuth<Module extends { get(token: never): unknown }>(
  builder: Builder<Module>,
  settings: Record<string, string> = {},
): Promise<TestAuth<Module>> {
  const [clock, audit] = [new TestClock(), new CapturingSink()];
  const given: Record<string, string> = {
    ...(!settings.JWT_PRIVATE_KEY && { JWT_SECRET: randomText(48) }),
    AUTH_STORE_URL: 'memory:',
    AUTH_DATA_KEYS: randomText(48),
    ...settings,
  };
  let captured: Mail[] | undefined;
  // The app's own transport is replaced too, since it may hold a real API key.
  const capturing = (feature: AuthFeature): AuthFeature => {
    if (!('capturedBy' in feature) || settings.AUTH_SMTP_URL) return feature;
    const mails = (captured ??= []);
    return (feature as MailFeature).capturedBy((mail) => mails.push(mail));
  };
  builder.overrideProvider(CONFIGURATION).useFactory({
    inject: CONFIGURATION_INPUTS,
    factory: (
      _: unknown,
      modules: ModulesContainer,
      nest: ApplicationConfig,
      local: ConfigService,
      global?: ConfigService,
      root?: Root,
    ): Configuration => {
      // A recipe strategy brings its own key.
      if (root?.options.recipe && !settings.JWT_SECRET) delete given.JWT_SECRET;
      const isolated = root?.options.recipe ? DATA : ISOLATED;
      const source = (name: string): unknown =>
        given[name] ?? (isolated.test(name) ? undefined : (global ?? local).get(name));
      const configuration = configure(
        source,
        {
          ...root?.options,
          features: checkedFeatures(root?.options.features).map(capturing),
          store: undefined,
          clock,
          audit: { ...root?.options.audit, sinks: [audit] },
        },
        undefined,
        recipeAppOf(modules),
        (path) => withGlobalPrefix(nest, path),
      );
      if (configuration.settings.production || (global ?? local).get('NODE_ENV') === 'production')
        throw new Error('nest-gatehouse/testing does not run with NODE_ENV=production.');
      return configuration;
    },
  });
  const module = await builder.compile();
  const { core } = module.get(AuthLifecycle as never) as AuthLifecycle;
  const { tokens, sessionTokens, outbox, configuration } = core;
  const {
    ring,
    issuers,
    settings: { tokens: tokenSettings },
  } = configuration;

  const whole = (grant: Partial<GrantInput> = {}): GrantInput => ({ id: 'test-user', ...grant });
  const checked = (grant?: Partial<GrantInput>): SessionGrant & { id: string } => {
    const id = checkedId(whole(grant).id);
    return { ...checkedGrant(whole(grant), id), id };
  };
  const signed = (
    grant: Partial<GrantInput> | undefined,
    changes: Partial<TokenSettings>,
    age: number,
  ): Promise<string> => {
    const signer = new TokenSigner(
      ring,
      issuers,
      { ...tokenSettings, recipe: undefined, ...changes } as OwnTokenSettings,
      { now: () => clock.now() - age },
    );
    const { id: userId, ...rights } = checked(grant);
    const content = { userId, sessionId: shortDigest(randomText(16)), grant: rights };
    return Promise.resolve(signer.accessToken(content, 'access', tokenSettings.lifetime).token);
  };
  const token: TestAuth<Module>['token'] = async (grant, { recentLogin, secondFactor } = {}) => {
    if (!recentLogin && !secondFactor) return (await tokens.issue(whole(grant))).accessToken;
    const methods = secondFactor ? ['pwd', 'otp'] : ['pwd'];
    const means = { methods, isMultiFactor: secondFactor };
    return (await sessionTokens.signIn(checked(grant), means)).accessToken;
  };
  return {
    module,
    clock,
    audit,
    mail: mailboxOf(captured, () => outbox.flush()),
    token,
    async member(options = {}, signIn) {
      const member = await addTestMember(core, options);
      return { ...member, token: await token({ id: member.userId }, signIn) };
    },
    expiredToken: (grant) =>
      signed(grant, {}, tokenSettings.lifetime + tokenSettings.clockTolerance + SECOND),
    async wrongAudienceToken(grant) {
      if (configuration.recipe?.settings.recipe?.audiences.length === 0)
        throw new Error(
          'No audience is wrong for this app: its strategy has no audience option, and JWT_AUDIENCE is not set.',
        );
      return signed(grant, { audience: ['urn:nest-gatehouse:another-audience'] }, 0);
    },
    async revokedToken(grant) {
      const { accessToken, sessionId } = await tokens.issue(whole(grant));
      await tokens.revokeSession(sessionId);
      return accessToken;
    },
  };
}
