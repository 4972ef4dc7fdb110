import type { IncomingMessage } from 'node:http';
import type { ExecutionContext } from '@nestjs/common';
import { isRecord } from '../common/values.js';
import type { Carrier } from './call.js';

function asObject(value: unknown): object | undefined {
  return typeof value === 'object' && value !== null ? value : undefined;
}

/** A federation reference resolver has no `args`; its context and info come one place earlier. */
export function graphqlArguments(context: ExecutionContext): {
  parent: unknown;
  args: unknown;
  scope: Record<string, unknown>;
  info: unknown;
} {
  const all = context.getArgs<unknown[]>();
  const [parent, args, scope, info] = all.length === 3 ? [all[0], {}, all[1], all[2]] : all;
  return { parent, args, scope: isRecord(scope) ? scope : {}, info };
}

export interface MercuriusSocketContext {
  _connectionInit: unknown;
  request: { raw: IncomingMessage; ip?: string };
}

export function isMercuriusSocket<Scope extends object>(
  scope: Scope,
): scope is Scope & MercuriusSocketContext {
  const { request } = scope as { request?: unknown };
  return '_connectionInit' in scope && isRecord(request) && isRecord(request.raw);
}

export function carrierOf(context: ExecutionContext): Carrier | undefined {
  switch (context.getType<string>()) {
    case 'http':
    case 'ws':
      return context.getArgByIndex<Carrier>(0);
    case 'rpc':
      // A gRPC stream handler gets only the call.
      return asObject(context.getArgByIndex(1)) ?? asObject(context.getArgByIndex(0));
    case 'mcp':
      return asObject(context.getArgByIndex(1));
    case 'graphql': {
      const { scope } = graphqlArguments(context);
      const isSocket = (isRecord(scope.extra) && scope.extra.socket) || isMercuriusSocket(scope);
      return asObject(isSocket ? scope : scope.req);
    }
    default:
      return undefined;
  }
}

/** An object that belongs to this one run of a handler, even when several share a carrier. */
export function invocationOf(context: ExecutionContext): object | undefined {
  const type = context.getType<string>();
  if (type === 'graphql') return asObject(graphqlArguments(context).info);
  return type === 'ws' ? asObject(context.getArgByIndex(1)) : carrierOf(context);
}

/** What a handler was asked about. */
export interface HandlerInput {
  /** Route parameters, GraphQL arguments, or the fields of a message. Not validated yet. */
  params: Record<string, unknown>;
  /** The object that a GraphQL field belongs to. */
  parent?: unknown;
  context: ExecutionContext;
}

export function inputOf(context: ExecutionContext): HandlerInput {
  const type = context.getType<string>();
  const graphql = type === 'graphql' ? graphqlArguments(context) : undefined;
  const message: unknown = context.getArgByIndex(type === 'ws' ? 1 : 0);
  const params = graphql
    ? graphql.args
    : type === 'http'
      ? (message as { params?: unknown }).params
      : message;
  return { params: isRecord(params) ? params : {}, parent: graphql?.parent, context };
}

/** A GraphQL field below the query, mutation or subscription that was asked for. */
export function isNestedField(context: ExecutionContext): boolean {
  if (context.getType<string>() !== 'graphql') return false;
  return (graphqlArguments(context).info as { path?: { prev?: object } })?.path?.prev !== undefined;
}
