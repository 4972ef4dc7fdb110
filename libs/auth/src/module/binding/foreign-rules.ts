import { marksOf, prototypesOf } from '../../common/marks.js';
import { isRecord } from '../../common/values.js';
import { RolesGuard } from '../../guards/rules/guards.js';
import { declaredRule, hasRequirement, RULE_MARK, type Rule } from '../../guards/rules/rule.js';
import { classOf, isOurGuard } from './effective-rule.js';
import { guardsOn, type Handler, metadata } from './handlers.js';
import { isPassportGuard } from './passport-guards.js';
import { DefaultGuard } from './protection.js';

/**
 * An app that swaps its own `RolesGuard` for ours and keeps its own decorator would let every user
 * in. Such a decorator can use any key, so this goes by what nothing else accounts for.
 */

const FRAMEWORK_KEYS =
  /^((design|self|optional|scope|graphql|microservices|websockets|nest-gatehouse|cache_module|class_serializer):|swagger\/|THROTTLER:|(path|method|host|message|namespace|port|isPublic)$)/;
const NEST_KEYS = /^__\w+__/;
/** The Nest docs have apps write `SetMetadata('roles', …)`. */
const CLASSIC_KEY = /^roles?([-_]?key)?$/i;
const RULE_WORDS =
  /role|permission|perms|privilege|scope|polic(y|ies)|abilit|authori[sz]|^acl$|rbac/i;
const HINT_WORDS = /admin|staff|owner|only|level|access|allow|requir|need|restrict/i;
const HARMLESS_WORDS =
  /message|cach(e|ing)|ttl|tags?$|audit|^log|timeout|throttl|rate.?limit|summary|descri|seriali[sz]|transform|response|deprecat|trac(e|ing)|metric|^skip|idempot|transaction/i;
/** What `Reflector.createDecorator` makes up. */
const RANDOM_KEY = /^[\w-]{21}$/;

/** A metadata key, or a decorator from `Reflector.createDecorator`. */
export type MetadataKey = string | symbol | { KEY: string };

interface Entry {
  key: string;
  isOpaque: boolean;
  value: unknown;
}

function foreignEntries(
  { owner, callback, name }: Handler,
  ignored: readonly MetadataKey[],
): Entry[] {
  const places: [object, string?][] = [[owner], [callback], [owner.prototype as object, name]];
  return places.flatMap(([target, property]) =>
    (Reflect.getMetadataKeys(target, property as string) as unknown[]).flatMap((raw) => {
      const key = typeof raw === 'function' ? raw.name : String(raw);
      if (ignored.some((other) => other === raw || (other as { KEY?: string }).KEY === key))
        return [];
      const isOpaque =
        typeof raw !== 'string' || (RANDOM_KEY.test(key) && !/^[a-zA-Z_-]+$/.test(key));
      const isKnown = NEST_KEYS.test(key) || (!isOpaque && HARMLESS_WORDS.test(key));
      if (FRAMEWORK_KEYS.test(key) || (isKnown && !RULE_WORDS.test(key))) return [];
      const value: unknown = Reflect.getMetadata(raw, target, property as string);
      return [{ key, value, isOpaque }];
    }),
  );
}

function isName(value: unknown): boolean {
  return typeof value === 'number' || (typeof value === 'string' && /^\S+$/.test(value));
}

function listsNames(value: unknown): boolean {
  if (Array.isArray(value) || value instanceof Set)
    return [...(value as unknown[])].flat().some((item) => isName(item) || listsNames(item));
  return (
    isRecord(value) &&
    Object.entries(value).some(
      ([field, item]) => RULE_WORDS.test(field) || (Array.isArray(item) && item.some(isName)),
    )
  );
}

function isRolesGuard(guard: object): boolean {
  return prototypesOf(classOf(guard)).includes(RolesGuard.prototype);
}

const letters = (text: string): string => text.toLowerCase().replace(/^symbol|[^a-z]/g, '');

/** Whether a guard of the app's own may enforce this key. A global one serves many ends, so it must show more. */
function mayRead(guard: object, { key }: Entry, isGlobal: boolean): boolean {
  const classes = prototypesOf(classOf(guard)).map(({ constructor }) => constructor);
  if (classes.some((type) => type === DefaultGuard || type.name === 'ThrottlerGuard')) return false;
  const source = [...classes, (guard as { canActivate?: unknown }).canActivate].map(String).join();
  const looks = /getHandler|getClass/.test(source);
  if (isOurGuard(guard) || isPassportGuard(guard))
    return looks && /role|permission/i.test(source.replace(/Roles?Guard/g, ''));
  const injected = metadata<{ name?: string }[]>('design:paramtypes', classOf(guard)) ?? [];
  if (!looks && !injected.some((type) => type?.name === 'Reflector')) return false;
  const name = letters(key);
  return (
    !isGlobal ||
    /role|permission|polic(y|ies)|abilit|rbac/i.test(source) ||
    (name.length > 2 && letters(source).includes(name))
  );
}

/** The key of metadata that looks like a rule, stands beside our `RolesGuard`, and is read by no guard. */
export function unreadRuleKey(
  handler: Handler,
  globalGuards: readonly object[],
  ignored: readonly MetadataKey[],
): string | undefined {
  const { owner, callback } = handler;
  const bound = guardsOn(owner, callback);
  if (![...globalGuards, ...bound].some(isRolesGuard)) return undefined;
  const rule = declaredRule(owner, callback);
  const entries = foreignEntries(handler, ignored);
  const classic = entries.find(({ key }) => CLASSIC_KEY.test(key));
  if (classic && !rule.roles) return classic.key;
  if (rule.access === 'public') return undefined;

  const { own } = marksOf<Rule>(RULE_MARK, owner, callback);
  const looksLikeRule = ({ key, value, isOpaque }: Entry): boolean => {
    if (own.some(hasRequirement))
      return RULE_WORDS.test(key) && !(own.some(({ roles }) => roles) && /role/i.test(key));
    if (RULE_WORDS.test(key) || HINT_WORDS.test(key) || listsNames(value)) return true;
    if (hasRequirement(rule)) return isOpaque && isName(value);
    // On a method, the guard has no other reason to be there.
    const isForThis = guardsOn(callback).some(isRolesGuard) && typeof value !== 'string';
    return isForThis || isName(value) || (isOpaque && bound.some(isRolesGuard));
  };
  const isRead = (entry: Entry): boolean =>
    bound.some((guard) => mayRead(guard, entry, false)) ||
    globalGuards.some((guard) => mayRead(guard, entry, true));
  return entries.find((entry) => looksLikeRule(entry) && !isRead(entry))?.key;
}
