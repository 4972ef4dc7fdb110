import { Controller, SetMetadata, type Type } from '@nestjs/common';
import { SettingsError } from '../../common/config/settings-reader.js';
import { quote } from '../../common/values.js';
import { declaredRule } from '../../guards/rules/rule.js';
import { OWN_ROUTE } from '../http/empty-bodies.js';
import { AccountController } from './account.controller.js';
import { JwksController } from './jwks.controller.js';
import { LoginController } from './login.controller.js';
import { RecoveryController } from './recovery.controller.js';
import { RegisterController } from './register.controller.js';
import { SelfServiceController } from './self-service.controller.js';
import { HAS_ACCOUNT_ROUTE, SessionController } from './session.controller.js';
import { StepUpController } from './step-up.controller.js';

export interface RouteOptions {
  /** Default `auth`. */
  prefix?: string;
  /** `false` leaves out login and the password and e-mail routes, for an app with a login of its own. */
  login?: boolean;
  /** Mounts sign-up. */
  register?: boolean;
  /** Mounts the routes by which users delete their account, change its address and give it a first password. */
  account?: boolean;
  /** Mounts `step-up`, for `@RecentLogin` and `@SecondFactor`. Default: on with `account` or any feature. */
  stepUp?: boolean;
  /** Routes to leave out, by their path under the prefix, such as `me` or `sessions/:id`. */
  except?: string[];
  /** Put on the routes that need no token, for a global guard of the app's own: `MyPublic()`. */
  publicDecorator?: MethodDecorator;
}

type Method = (...args: unknown[]) => unknown;

const ours = new WeakSet<Type>();

/** Undoes the defaults of a global serializer, such as `excludeAll`, which would empty every answer. */
const AS_THEY_ARE = {
  strategy: 'exposeAll',
  excludeExtraneousValues: false,
  excludePrefixes: [],
  type: undefined,
  schema: {
    '~standard': {
      version: 1,
      vendor: 'nest-gatehouse',
      validate: (value: unknown) => ({ value }),
    },
  },
};

export function isOwnController(type: Type): boolean {
  return ours.has(type);
}

/** The name by which `except` knows one of this module's routes. */
export function routeName(handler: object): string {
  return trimmed(Reflect.getMetadata('path', handler) as string);
}

function trimmed(path: string): string {
  return path.replace(/^\/|\/$/g, '');
}

function routesOf({ prototype }: Type): [string, Method][] {
  return Object.entries(Object.getOwnPropertyDescriptors(prototype as object))
    .map(([name, { value }]): [string, Method] => [name, value as Method])
    .filter(([, method]) => Reflect.hasMetadata('method', method));
}

type Features = readonly { controllers: readonly Type<object>[]; secondFactor?: string }[];

/** The names of the routes that these options mount. */
export function mountedRoutes(
  routes: boolean | RouteOptions | undefined,
  features: Features,
): string[] {
  return routeControllers(routes, features)
    .flatMap(routesOf)
    .map(([, method]) => routeName(method));
}

/** A feature's routes are mounted even without `routes`. */
export function routeControllers(
  routes: boolean | RouteOptions | undefined,
  features: Features,
): Type[] {
  const options: RouteOptions = routes && routes !== true ? routes : {};
  const { prefix = 'auth', login, register, account, except = [] } = options;
  const { stepUp = account === true || features.length > 0 } = options;
  const choices: [Type<object>, boolean][] = [
    [JwksController, Boolean(routes)],
    [SessionController, Boolean(routes)],
    [LoginController, Boolean(routes) && login !== false],
    [AccountController, Boolean(routes) && login !== false],
    [RegisterController, register === true],
    [SelfServiceController, account === true],
    [StepUpController, stepUp],
    [RecoveryController, features.some(({ secondFactor }) => secondFactor)],
    ...features.flatMap(({ controllers }) =>
      controllers.map((type): [Type<object>, boolean] => [type, true]),
    ),
  ];
  const names = choices.flatMap(([type]) => routesOf(type)).map(([, method]) => routeName(method));
  const strange = except.find((name) => !names.includes(trimmed(name)));
  if (strange !== undefined)
    throw new SettingsError([
      `routes.except has ${quote(strange)}, which is none of ${names.join(', ')}.`,
    ]);
  const isWanted = (Base: Type): boolean =>
    routesOf(Base).some(([, method]) => !except.map(trimmed).includes(routeName(method)));
  return choices
    .filter(([Base, isOn]) => isOn && isWanted(Base))
    .map(([Base]) => mount(Base, Base === JwksController ? undefined : prefix, options));
}

/** A subclass with its own methods for each app, since what the options choose is metadata. */
function mount(Base: Type<object>, prefix: string | undefined, options: RouteOptions): Type {
  const Mounted = class extends Base {};
  const className = prefix === undefined ? Base.name : `Auth${Base.name}`;
  Object.defineProperty(Mounted, 'name', { value: className });
  for (const [name, method] of routesOf(Base)) {
    const { [name]: copy } = {
      [name](this: unknown, ...args: unknown[]): unknown {
        return method.apply(this, args);
      },
    } as Record<string, Method>;
    const descriptor = { value: copy as Method, writable: true, configurable: true };
    Object.defineProperty(Mounted.prototype, name, descriptor);
    if (options.except?.map(trimmed).includes(routeName(method))) continue;
    for (const key of Reflect.getMetadataKeys(method))
      Reflect.defineMetadata(key, Reflect.getMetadata(key, method), descriptor.value);
    SetMetadata('__fastify_route_config__', OWN_ROUTE)(Mounted.prototype, name, descriptor);
    if (declaredRule(Base, method).access === 'public')
      options.publicDecorator?.(Mounted.prototype, name, descriptor);
  }
  if (prefix !== undefined) Controller(prefix)(Mounted);
  SetMetadata('class_serializer:options', AS_THEY_ARE)(Mounted);
  if (Base === SessionController && options.account === true)
    SetMetadata(HAS_ACCOUNT_ROUTE, !options.except?.map(trimmed).includes('account'))(Mounted);
  ours.add(Mounted);
  return Mounted;
}
