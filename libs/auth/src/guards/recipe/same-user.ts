import { type Claims, toUserId } from '../../common/principal.js';
import { isRecord } from '../../common/values.js';

/** Where a user object has its id, a row's own first. */
const ID_FIELDS = ['id', '_id', 'userId', 'user_id', 'uid', 'sub'];

const FORMS = [/^\d+$/, /^[\da-f]{24}$/i, /^[\da-f-]{36}$/i, /^[^@\s]+@/, /^[\w-]+$/];

/** Another row of the same table has an id of the same form. One of another form says nothing. */
const formOf = (id: string): number => FORMS.findIndex((form) => form.test(id));

/**
 * Whether `user`, which the app's code made of a token with these claims, is the token's user.
 * `hadAll` says that the code found every claim that it read, which earns it the benefit of a doubt.
 */
export function isSameUser(user: unknown, claims: Readonly<Claims>, hadAll: boolean): boolean {
  const fields = isRecord(user) ? user : { id: user };
  const subject = String(claims.sub);
  const isNamed = (id: string): boolean =>
    id === subject || ID_FIELDS.some((name) => toUserId(claims[name]) === id);
  if (isRecord(fields.user) && fields.user !== user && !isRecord(fields.user.user))
    if (!isSameUser(fields.user, claims, hadAll)) return false;

  const first = toUserId(fields.id ?? fields._id ?? fields.userId);
  if (first !== undefined && isNamed(first)) return true;
  const ids = ID_FIELDS.flatMap((name) => toUserId(fields[name]) ?? []).filter(
    (id) => formOf(id) === formOf(subject),
  );
  const [primary] = ids;
  const isMentioned = Object.values(fields).some((value) => toUserId(value) === subject);
  if (primary === undefined) return hadAll || isMentioned || isRecord(fields.user);
  if (isNamed(primary)) return true;
  // A row that is merged with the payload has the right `sub`, whoever it belongs to.
  if (!hadAll || Object.hasOwn(fields, 'token_use')) return false;
  const isNumber = formOf(subject) === 0;
  const isPrefixed = primary.split(/[_-]/).includes(subject);
  return ids.some(isNamed) || (!isNumber && (isMentioned || isPrefixed));
}
