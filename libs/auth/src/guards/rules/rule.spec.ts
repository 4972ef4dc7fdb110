import { expect, test } from '@jest/globals';
import { configured } from '../../../../../test/support/core.js';
import {
  Authorize,
  OptionalAuth,
  Permissions,
  Public,
  Roles,
  SameTenant,
  Scopes,
} from './decorators.js';
import { covers } from './roles.js';
import { declaredRule } from './rule.js';

class AnyPolicy {
  can = () => true;
}
const policy = Authorize(AnyPolicy, 'read');
const policies = [{ policy: AnyPolicy, action: 'read' }];

test.each<[any[], any[], object]>([
  [[], [], {}],
  [[Roles('admin')], [Roles('auditor')], { access: 'required', roles: [['auditor']] }],
  [[Public()], [Roles('a')], { access: 'required', roles: [['a']] }],
  [[], [Public(), Permissions('p')], { access: 'required', permissions: ['p'] }],
  [[OptionalAuth()], [Scopes('s'), Scopes('t')], { access: 'required', scopes: ['t', 's'] }],
  [
    [Public()],
    [SameTenant(), SameTenant('org')],
    { access: 'required', tenantParams: ['org', 'tenantId'] },
  ],
  [[Roles('a')], [Public()], { access: 'public' }],
  [[Roles('a')], [Public(), OptionalAuth(), Public()], { access: 'optional' }],
  [
    [Roles('a')],
    [Permissions('p'), Permissions('q')],
    { access: 'required', roles: [['a']], permissions: ['q', 'p'] },
  ],
  [[], [Roles('a', 'b'), Roles('c')], { access: 'required', roles: [['c'], ['a', 'b']] }],
  [[Public()], [policy], { access: 'required', policies }],
  [[OptionalAuth()], [policy], { access: 'optional', policies }],
  [[], [Public(), policy, policy], { access: 'optional', policies: [...policies, ...policies] }],
])('class and method decorators, case %#', (onClass, onMethod, expected) => {
  class Base {}
  class Derived extends Base {}
  const handler = () => undefined;
  for (const decorate of onClass) decorate(Base);
  for (const decorate of onMethod) decorate(Base.prototype, 'handler', { value: handler });
  expect([declaredRule(Base, handler), declaredRule(Derived, handler)]).toEqual([
    expected,
    expected,
  ]);
});

test('a subclass overrides its base', () => {
  @Public()
  class Base {}
  @Roles('admin')
  class Derived extends Base {}
  expect([declaredRule(Base), declaredRule(Derived)]).toEqual([
    { access: 'public' },
    { access: 'required', roles: [['admin']] },
  ]);
});

test('a decorator without usable names fails at once', () => {
  for (const make of [
    () => Roles(),
    () => Roles('a', undefined as any),
    () => Permissions(''),
    () => Scopes(),
    () => Authorize(undefined as any, 'x'),
  ])
    expect(make).toThrow(/needs/);
});

test.each([
  ['note:read', 'note:read', true],
  ['note:*', 'note:read', true],
  ['note:*', 'note:a:b', true],
  ['*', 'any:thing', true],
  ['*:read', 'note:read', true],
  ['note:*', 'note', false],
  ['note:*', 'notes:read', false],
  ['note*', 'notes', false],
  ['*:read', 'note:read:all', false],
  ['*:read', 'note:write', false],
  ['note:read', 'note:*', false],
  ['note', 'note:read', false],
])('%s covers %s: %s', (granted, required, expected) =>
  expect(covers(granted, required)).toBe(expected),
);

test('a cycle or an unknown parent stops start-up, and a diamond does not', () => {
  expect(() =>
    configured(
      {},
      { roles: { x: { inherits: ['a'] }, a: { inherits: ['b'] }, b: { inherits: ['a'] } } },
    ),
  ).toThrow('roles has a cycle: a -> b -> a');
  expect(() => configured({}, { roles: { a: { inherits: ['constructor'] } } })).toThrow(
    '"a" inherit "constructor", which it does not define',
  );
  const { roles } = configured(
    {},
    {
      roles: {
        a: { inherits: ['b', 'c'] },
        b: { inherits: ['d'] },
        c: { inherits: ['d'], permissions: ['x', 'p:*'] },
        d: {},
      },
    },
  );
  expect([
    [...roles.holdersOfRole(['d'])].sort(),
    [...roles.holdersOfPermission('p:1')].sort(),
  ]).toEqual([
    ['a', 'b', 'c', 'd'],
    ['a', 'c'],
  ]);
});
