import { applyDecorators, HttpCode, SetMetadata } from '@nestjs/common';
import { MAX_NAME_LENGTH } from '../../accounts/users/names.js';

/** The metadata that @nestjs/swagger reads. Writing it takes no import, so that package stays optional. */
export const SWAGGER = {
  operation: 'swagger/apiOperation',
  parameters: 'swagger/apiParameters',
  responses: 'swagger/apiResponse',
  security: 'swagger/apiSecurity',
  tags: 'swagger/apiUseTags',
};

type Schema = Record<string, unknown>;

const text = { type: 'string' };
const texts = { type: 'array', items: text };
const time = { type: 'string', format: 'date-time' };

export function object(
  required: Record<string, Schema>,
  optional: Record<string, Schema> = {},
): Schema {
  const names = Object.keys(required);
  return {
    type: 'object',
    ...(names.length > 0 && { required: names }),
    properties: { ...required, ...optional },
  };
}

const account = object(
  { id: text, roles: texts },
  { email: text, name: text, emailVerified: { type: 'boolean' } },
);
const tokenFields = {
  access_token: text,
  token_type: { type: 'string', enum: ['Bearer'] },
  refresh_token: text,
  id_token: text,
};

export const SCHEMAS = {
  text,
  account,
  name: { type: 'string', maxLength: MAX_NAME_LENGTH },
  login: { type: 'string', maxLength: 320 },
  password: { type: 'string', format: 'password', maxLength: 1024 },
  tokens: object({ expires_in: { type: 'integer' } }, tokenFields),
  tokensAndUser: object(
    { user: account },
    { expires_in: { type: 'integer' }, ...tokenFields, step_up: { type: 'boolean' } },
  ),
  principal: object(
    { id: text, roles: texts, permissions: texts, scopes: texts, claims: { type: 'object' } },
    { tenant: text, sessionId: text, accountRoute: { type: 'boolean' } },
  ),
  sessions: {
    type: 'array',
    items: object(
      {
        id: text,
        kind: { type: 'string', enum: ['login', 'issued', 'service'] },
        current: { type: 'boolean' },
        device: text,
        createdAt: time,
        refreshedAt: time,
        expiresAt: { ...time, nullable: true },
      },
      { ip: text, userAgent: text, operator: text },
    ),
  },
  keySet: object({ keys: { type: 'array', items: { type: 'object' } } }),
};

const ERRORS = {
  400: 'The request is not valid.',
  401: 'The credential is missing, invalid, expired or revoked.',
  403: 'The caller is not allowed to do this.',
  404: 'Not found.',
  409: 'The address is taken.',
  429: 'Too many attempts; see Retry-After.',
  503: 'The store or a key endpoint is down. Keep the tokens and retry.',
};
export type ErrorStatus = keyof typeof ERRORS;

export function errorResponses(statuses: readonly ErrorStatus[]): Record<string, object> {
  const schema = object(
    {
      statusCode: { type: 'integer' },
      error: text,
      message: text,
      errorCode: text,
    },
    { reason: text },
  );
  return Object.fromEntries(
    statuses.map((status) => [status, { description: ERRORS[status], schema }]),
  );
}

interface Operation {
  summary: string;
  status: number;
  body?: Schema;
  /** Optional parameters. */
  query?: Record<string, Schema>;
  answer?: Schema;
  errors?: ErrorStatus[];
  /** Where the handler's rule does not tell. */
  security?: object[];
}

/** Sets the status of one of this module's routes, and describes it. */
export function Operation({
  summary,
  status,
  body,
  query,
  answer,
  errors = [],
  security,
}: Operation): MethodDecorator {
  const parameters = [
    ...(body ? [{ in: 'body', type: String, required: 'required' in body, schema: body }] : []),
    ...Object.entries(query ?? {}).map(([name, schema]) => ({
      in: 'query',
      name,
      required: false,
      schema,
    })),
  ];
  return applyDecorators(
    HttpCode(status),
    SetMetadata(SWAGGER.operation, { summary }),
    SetMetadata(SWAGGER.tags, ['auth']),
    SetMetadata(SWAGGER.security, security),
    SetMetadata(SWAGGER.parameters, parameters.length > 0 ? parameters : undefined),
    SetMetadata(SWAGGER.responses, {
      [status]: { description: 'Done.', ...(answer && { schema: answer }) },
      ...errorResponses(errors),
    }),
  );
}
