import type { ModulesContainer } from '@nestjs/core';
import { quote, toArray } from '../../common/values.js';
import { isPassportJwt } from '../../guards/recipe/app-strategy.js';
import { TokenService } from '../../sessions/token.service.js';
import type { ClaimMapping } from '../../tokens/jwt/claim-mapping.js';
import { ID_CLAIMS } from '../../tokens/jwt/claim-names.js';
import { HttpSessionService } from '../../transports/http/http-session.service.js';
import { isOwnController } from '../../transports/routes/routes.js';
import type { AppDoors } from './app-doors.js';
import { appStrategies, jwtServicesOf } from './app-strategies.js';
import { dependenciesOf } from './dependency-checks.js';
import { classesOf } from './handlers.js';

/** What the module protects in an app that has authentication code of its own, and what it does not. */
export interface Coverage {
  notes: string[];
  warnings: string[];
}

export interface CoverageOptions {
  isRecipe: boolean;
  subject: ClaimMapping['subject'];
  hasFactors: boolean;
  hasKeys: boolean;
  strict: boolean;
}

const LIBRARY_CALL = /(jsonwebtoken\w*(\.default)?\.verify|(?<![\w.])jwt\.verify|jwtVerify)\)?\(/;

const listed = (names: readonly string[]): string => [...new Set(names)].join(', ');

function startsSessions(modules: ModulesContainer): boolean {
  return classesOf(modules).some(
    ({ owner, provider }) =>
      !isOwnController(owner) &&
      dependenciesOf(provider).some((one) => one === TokenService || one === HttpSessionService) &&
      /\.(issue|start)\(/.test(String(owner)),
  );
}

export function coverageOf(
  modules: ModulesContainer,
  doors: AppDoors,
  { isRecipe, subject, hasFactors, hasKeys, strict }: CoverageOptions,
): Coverage {
  const own = [...doors.guards.values(), ...doors.middleware.values()];
  const strategies = [...appStrategies(modules)].filter(
    ([name, found]) => isPassportJwt(found) && !doors.spared.has(name),
  );
  const spared = [...doors.spared].map((one) =>
    typeof one === 'function' ? one.name : `'${String(one)}'`,
  );
  const names = [
    ...strategies.map(([name, { constructor }]) => `${constructor.name} ('${name}')`),
    ...own.map(({ name }) => name),
  ];
  const hasService = jwtServicesOf(modules).length > 0;
  const blind = own.filter(({ by }) => by === 'library').map(({ name }) => name);
  const unseen = classesOf(modules)
    .filter(({ owner }) => !isOwnController(owner) && LIBRARY_CALL.test(String(owner)))
    .map(({ owner }) => owner.name)
    .filter((name) => !blind.includes(name));
  const ways = [
    ...(isRecipe || hasService ? ['tokens that the app signs itself'] : []),
    ...(startsSessions(modules) ? ['TokenService.issue'] : []),
  ];

  const notes = [
    isRecipe &&
      `Revoked tokens are rejected by ${listed([...names, ...(hasService ? ['JwtService.verify'] : [])])}. Outside guards, tokens under other keys and tokens from mails are left to the app. So is middleware that is a function, unless it calls JwtService.`,
    spared.length > 0 && `As recipe.except asks, these are left alone: ${listed(spared)}.`,
    isRecipe &&
      (subject === undefined
        ? `A token's user is the first of its claims ${listed(ID_CLAIMS)}. To name another, set claims.subject.`
        : `A token's user is its claim ${listed(toArray(subject).map(quote))}.`),
    strict && 'No login goes round the second factor. Minted tokens and API keys are exempt.',
  ];
  const warnings = [
    isRecipe &&
      names.length === 0 &&
      'No strategy, guard or middleware class was found that verifies tokens, so a logout reaches only code that calls JwtService.verifyAsync.',
    !isRecipe &&
      names.length > 0 &&
      `These verify tokens without this module, so a logout does not reach them: ${listed(names)}. Pass recipe: true to AuthModule.forRoot, or use AuthGuard('jwt').`,
    isRecipe &&
      blind.length > 0 &&
      `These verify tokens without JwtService: ${listed(blind)}. The module checks the tokens in a request's headers and URL after them, but not the library's other calls${hasKeys ? ', and API keys do not pass them' : ''}. Have them call JwtService.verifyAsync.`,
    isRecipe &&
      unseen.length > 0 &&
      `These call a JWT library, and where no guard above calls them, they accept revoked tokens: ${listed(unseen)}. Have them call JwtService.verifyAsync.`,
    hasFactors &&
      !strict &&
      ways.length > 0 &&
      `These logins go round the second factor: ${listed(ways)}. Log users in with HttpSessionService.signIn, and set secondFactor: { strict: true }.`,
  ];
  return {
    notes: notes.filter((line) => line !== false),
    warnings: warnings.filter((line) => line !== false),
  };
}
