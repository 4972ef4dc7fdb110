import { types } from 'node:util';
import type { ModulesContainer } from '@nestjs/core';
import { prototypesOf } from '../../common/marks.js';
import { isRecord } from '../../common/values.js';
import { isPassportJwt } from '../../guards/recipe/app-strategy.js';
import { isJwtService } from '../../guards/recipe/checked-jwt-service.js';
import { appStrategies } from './app-strategies.js';
import { dependenciesOf } from './dependency-checks.js';
import { classOf, isOurGuard } from './effective-rule.js';
import { heldBy, type Provider, providersOf } from './handlers.js';
import { strategiesOf } from './passport-guards.js';

/** How a guard or middleware of the app's own verifies tokens, as far as its source shows. */
export interface Verifying {
  name: string;
  /** `library` is jsonwebtoken, jose or the like, which the module cannot see into. */
  by: 'JwtService' | 'library';
  /** It sets a `user`, so a request that comes out without one was not let in by a token. */
  setsUser: boolean;
  /** It may let a route through for a decorator such as `@Public()`. */
  readsMetadata: boolean;
  /** It may let an expired token in. */
  ignoresExpiry: boolean;
}

const VERIFIES = /\b(verify(Async)?|jwtVerify|verifyIdToken)\)?\s*\(/;
const PASSWORD_CHECKS =
  /\w*(argon|crypt|hash|password|otp|captcha)[\w.]*\.verify\)?\s*\(|\bverify\)?\s*\([^()]*(password|hash)/gi;
const ABOUT_JWTS = /authorization|bearer|jwt|jsonwebtoken/i;
const SETS_USER = /\b(req(uest)?|data|client|socket|locals)(\.user|\[["']user["']\])\s*=(?!=)/;
const MAX_DEPTH = 3;

/** An object of the app's, or its class where Nest makes one for each request. */
function methodsOf(subject: object): Map<string, string> {
  const levels = [
    ...(typeof subject === 'function' ? [] : [subject]),
    ...prototypesOf(classOf(subject)),
  ];
  const methods = new Map<string, string>();
  for (const level of levels)
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(level)))
      if (typeof value === 'function' && name !== 'constructor')
        methods.set(name, (methods.get(name) ?? '') + String(value));
  return methods;
}

/** The source of those of `subject`'s methods that `caller` names, and that those name in turn. */
function calledIn(subject: object, caller: string): string {
  const methods = methodsOf(subject);
  let source = '';
  for (let next = caller; next !== ''; source += next) {
    const names = new Set(Array.from(next.matchAll(/\.([\w$]+)/g), (match) => match[1] as string));
    next = [...names].map((name) => methods.get(name) ?? '').join('');
    for (const name of names) methods.delete(name);
  }
  return source;
}

/** Finds the guards and middleware that check tokens by themselves, also through the app's services. */
export class OwnGuards {
  private readonly providers: Provider[];
  private readonly strategies: ReadonlyMap<string, object>;

  constructor(private readonly modules: ModulesContainer) {
    this.providers = providersOf(modules);
    this.strategies = appStrategies(modules);
  }

  ofGuard(guard: object): Verifying | undefined {
    if (isOurGuard(guard)) return undefined;
    const custom = strategiesOf(guard, this.modules)
      .flatMap((name) => this.strategies.get(name) ?? [])
      .filter((strategy) => !isPassportJwt(strategy));
    return (
      this.of(guard, '.canActivate .handleRequest') ??
      custom.map((strategy) => this.of(strategy, '.validate .authenticate')).find(Boolean)
    );
  }

  /** `entries` names the methods that are called from outside, as in `.use`. */
  of(subject: object, entries: string): Verifying | undefined {
    const reached = this.reach(subject, entries, MAX_DEPTH, new Set());
    const source = reached.map((step) => step.source).join();
    const verifying = reached.filter((step) =>
      VERIFIES.test(step.source.replace(PASSWORD_CHECKS, '')),
    );
    const usesService = verifying.some((step) => step.hasService);
    if (
      !usesService &&
      !verifying.some((step) => ABOUT_JWTS.test(step.source + reached[0]?.source))
    )
      return undefined;
    const { name } = classOf(subject) as { name: string };
    const isLibrary = !usesService || /jsonwebtoken|(?<![\w.])jwt\.verify/.test(source);
    return {
      name,
      by: isLibrary ? 'library' : 'JwtService',
      setsUser: SETS_USER.test(source),
      readsMetadata: /reflector|getMetadata|getAllAnd|getHandler/i.test(source),
      ignoresExpiry: /ignoreExpiration|clockTolerance|TokenExpired|JWTExpired/.test(source),
    };
  }

  private reach(
    subject: object,
    caller: string,
    depth: number,
    path: Set<object>,
  ): { source: string; hasService: boolean }[] {
    const source = path.has(subject) || types.isProxy(subject) ? '' : calledIn(subject, caller);
    if (source === '') return [];
    const used = this.usedBy(subject);
    const services = used.filter((one) =>
      isJwtService(typeof one === 'function' ? one.prototype : one),
    );
    const others = depth === 0 ? [] : used.filter((one) => !services.includes(one));
    const along = new Set(path).add(subject);
    return [
      { source, hasService: services.length > 0 },
      ...others.flatMap((other) => this.reach(other, source, depth - 1, along)),
    ];
  }

  /** What it injects or holds, of the app's own making. */
  private usedBy(subject: object): object[] {
    const injected = dependenciesOf({ metatype: classOf(subject) } as Provider).map((token) => {
      const instance: unknown = this.providers.find((one) => one.token === token)?.instance;
      return isRecord(instance) ? instance : token;
    });
    const held = heldBy(subject).filter(isJwtService);
    const isProvided = (value: unknown): boolean =>
      this.providers.some(({ instance }) => instance === value);
    return [...new Set([...injected, ...held, ...heldBy(subject).filter(isProvided)])].filter(
      (one): one is object => isRecord(one) || typeof one === 'function',
    );
  }
}
