import type { IncomingMessage, ServerResponse } from 'node:http';
import { HttpException } from '@nestjs/common';
import { type Principal, type RoleInput, toRoleName } from '../common/principal.js';
import { requiredNames } from '../guards/rules/decorators.js';
import type { CompiledRule, RuleEnforcer } from '../guards/rules/rule-enforcer.js';
import { needsPrincipal, type Rule } from '../guards/rules/rule.js';
import { httpCall, HttpCall, type HttpEnvironment } from './http/http-call.js';
import { pathOf } from './http/messages.js';
import { isPreflight, passPreflight } from './http/preflight.js';

export interface RequestRule {
  /** Lets a request without a token through, unless roles, permissions or scopes are asked for. */
  optional?: boolean;
  /** Any of them. */
  roles?: RoleInput[];
  /** All of them. */
  permissions?: string[];
  scopes?: string[];
}

export interface MiddlewareOptions extends RequestRule {
  /** Whole paths to leave open, such as `/admin/health`, or with `/*` at the end all that is below. */
  except?: string[];
  /** `false` refuses a CORS preflight like any request without a token. */
  preflight?: boolean;
}

export type Middleware = (
  request: IncomingMessage,
  response: ServerResponse,
  next: (error?: unknown) => void,
) => void;

/** Authentication for what is outside Nest's router. */
export class RequestAuthenticator {
  /** @internal */
  constructor(
    private readonly enforcer: RuleEnforcer,
    private readonly http: HttpEnvironment,
  ) {}

  /** For `app.use()`, on Express and on Fastify. It sets `request.user`, or answers by itself. */
  middleware(options: MiddlewareOptions = {}): Middleware {
    const rule = this.compile(options);
    return (request, response, next) => {
      if (options.except?.some((pattern) => isExcepted(pathOf(request), pattern))) return next();
      if (options.preflight !== false && isPreflight(request))
        return passPreflight(request, response, next);
      this.enforcer.admit(httpCall(this.http, request, response), rule).then(
        () => next(),
        (error: unknown) => {
          // Something else, such as a timeout, has answered meanwhile.
          if (response.headersSent) return;
          if (!(error instanceof HttpException)) return next(error);
          response
            .writeHead(error.getStatus(), { 'Content-Type': 'application/json' })
            .end(JSON.stringify(error.getResponse()));
        },
      );
    };
  }

  /** For a Fetch API handler. It throws `AuthError`, which `errorResponse` turns into a `Response`. */
  authenticate(request: Request, rule?: RequestRule & { optional?: false }): Promise<Principal>;
  authenticate(request: Request, rule: RequestRule): Promise<Principal | undefined>;
  async authenticate(request: Request, rule: RequestRule = {}): Promise<Principal | undefined> {
    const { host, pathname, search } = new URL(request.url);
    const headers = { host, ...Object.fromEntries(request.headers) };
    return this.enforcer.admit(
      new HttpCall(
        this.http,
        { headers, method: request.method, url: pathname + search },
        undefined,
      ),
      this.compile(rule),
    );
  }

  private compile({ optional, roles, permissions, scopes }: RequestRule): CompiledRule {
    const rule: Rule = {
      roles: roles && [requiredNames('roles', roles.map(toRoleName))],
      permissions: permissions && requiredNames('permissions', permissions),
      scopes: scopes && requiredNames('scopes', scopes),
    };
    return this.enforcer.compile({
      ...rule,
      access: optional && !needsPrincipal(rule) ? 'optional' : 'required',
    });
  }
}

function isExcepted(path: string, pattern: string): boolean {
  if (!pattern.endsWith('/*')) return path === pattern;
  // What is mounted behind may decode and resolve these into a path that is not excepted.
  return path.startsWith(pattern.slice(0, -1)) && !/\.\.|\\|%(2e|2f|5c|25)/i.test(path);
}
