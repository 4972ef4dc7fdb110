import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { type AppPlan, appPlans, CALLERS, startPlan } from '../support/app-generator.js';

/**
 * The model. It shares no code with the product, and knows nothing of wrappers, orders, scopes,
 * enhancers, adapters or transports: none of those may change who gets in.
 */
function mustNotStart(plan: AppPlan) {
  return (
    ['request-scoped', 'circular'].includes(plan.dependency) ||
    (plan.ownStrategy && !plan.recipe) ||
    (plan.recipe && plan.hook.startsWith('toUser')) ||
    (!plan.hasOrganizations && plan.handlers.some((one) => ruleOf(plan, one).needs.members)) ||
    (plan.transport === 'ws' && 'members' in ruleOf(plan, HANDSHAKE).needs)
  );
}

function ruleOf(plan: AppPlan, handler: AppPlan['handlers'][0]) {
  const needs: Record<string, string> = {};
  let access = '';
  const apply = (rule: string) => {
    if (rule === 'none') return;
    if (['public', 'optional', 'authenticated'].includes(rule)) {
      for (const kind of Object.keys(needs)) delete needs[kind];
      access = rule;
    } else [needs[rule], access] = [rule, 'authenticated'];
  };
  apply(plan.baseRule);
  apply(plan.classRule);
  const isOurGuard = ['JwtAuthGuard', 'RolesGuard'].includes(handler.guard);
  const isOverridden = handler.place === 'overridden';
  if (isOurGuard && access === 'public') access = 'authenticated';
  // What an overridden method opened stays closed.
  if (!(isOverridden && ['public', 'optional'].includes(handler.rule))) {
    if (isOverridden && handler.rule === 'authenticated') access = 'authenticated';
    else apply(handler.rule);
  }
  const denies = plan.defaultDeny ?? !plan.recipe;
  access ||= denies || isOurGuard ? 'authenticated' : 'public';
  if (handler.guard.startsWith('AuthGuard')) access = 'authenticated';
  return { access, needs };
}

function admits(plan: AppPlan, handler: AppPlan['handlers'][0], caller: keyof typeof CALLERS) {
  const { access, needs } = ruleOf(plan, handler);
  if (access === 'public') return true;
  if (caller === 'nobody') return access === 'optional';
  if (['forged', 'revoked', 'logged out'].includes(caller)) return false;
  // A strategy's validate() runs for our rules too. A guard of the app's own runs only where it is put.
  const isAppAsked =
    plan.recipe && (/strategy|Provider/.test(plan.door) || handler.guard.startsWith('AuthGuard'));
  // Nest itself drops the guards of a method that a constructor binds, and in these two places they
  // cannot be put back. A token is still asked for.
  const isUnreachable =
    plan.transport === 'rpc' || (plan.transport === 'http' && plan.isRequestScoped);
  const isDropped = plan.bindsMethods && isUnreachable && !/strategy|Provider/.test(plan.door);
  const isBeside =
    plan.door === 'a guard beside a strategy' && !handler.guard.startsWith('AuthGuard');
  if (caller === 'deleted' && (plan.hook !== 'none' || (isAppAsked && !isBeside && !isDropped)))
    return false;
  return Object.keys(needs).length === 0 || caller === 'admin' || caller === 'deleted';
}

const HANDSHAKE = { rule: 'none', guard: 'none', place: 'own', wrappers: [], ruleAt: 0 };

test('generated apps let in whom the model lets in, or do not start', async () => {
  const seen = new Set<string>();
  await fc.assert(
    fc.asyncProperty(appPlans, async (plan) => {
      const app = await startPlan(plan).catch((error) => error as Error);
      if (app instanceof Error || !('call' in app)) {
        expect([mustNotStart(plan), app.name, app.message]).toEqual([
          true,
          'SettingsError',
          app.message,
        ]);
        return void seen.add('no start');
      }
      try {
        expect(mustNotStart(plan)).toBe(false);
        for (const [index, handler] of plan.handlers.entries())
          for (const caller of Object.keys(CALLERS) as (keyof typeof CALLERS)[]) {
            const ran = await app.call(index, caller);
            // A gateway's class rule holds at the handshake too.
            const connects = plan.transport !== 'ws' || admits(plan, HANDSHAKE, caller);
            const expected = connects && admits(plan, handler, caller);
            expect({ index, caller, ran }).toEqual({ index, caller, ran: expected });
            seen.add(`${plan.transport} ${expected}`);
          }
      } finally {
        await app.close();
      }
    }),
    { numRuns: Number(process.env.GENERATED_APPS ?? 100), endOnFailure: true },
  );
  const both = (transport: string) => [`${transport} true`, `${transport} false`];
  expect([...seen].sort()).toEqual(
    ['no start', ...['http', 'graphql', 'ws', 'rpc'].flatMap(both)].sort(),
  );
}, 600_000);
