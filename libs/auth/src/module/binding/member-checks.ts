import { quote } from '../../common/values.js';
import { type MemberRules, NO_MEMBER_RULES } from '../../guards/rules/members.js';
import { declaredRule } from '../../guards/rules/rule.js';
import { type Handler, parametersIn } from './handlers.js';

/** What would make a handler's `@Member` refuse everyone. */
export function memberProblems(handler: Handler, rules: MemberRules | undefined): string[] {
  const { members = [] } = declaredRule(handler.owner, handler.callback);
  return members.flatMap((rule) => {
    if (!rules) return NO_MEMBER_RULES;
    const path =
      handler.transport === 'http' &&
      handler.paths.find((one) => !parametersIn(one).includes(rule.param));
    if (!path) return rules.problem(rule) ?? [];
    return `@Member(${quote(rule.param)}) needs that route parameter, which ${path} does not have.`;
  });
}
