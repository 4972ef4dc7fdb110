import { newSecret } from '../secret-files.js';

export interface NewSetting {
  name: string;
  value: string;
  /** No quotation marks: they could close one that an existing file has left open. */
  comment: string[];
  /** Settings that stand in its place. */
  others?: string[];
  /** What it could break in an app that already has users. */
  risk?: string;
}

export function newSettings(port: number, isProduction: boolean): NewSetting[] {
  return [
    {
      name: 'JWT_SECRET',
      value: newSecret(),
      comment: [
        'Signs tokens. Changing it makes every access token invalid.',
        'Keep this file out of version control.',
      ],
      others: ['JWT_PRIVATE_KEY', 'JWT_PUBLIC_KEY'],
      risk: 'Tokens signed with another key would be rejected.',
    },
    {
      name: 'AUTH_DATA_KEYS',
      value: newSecret(),
      comment: [
        'Encrypts second factors in the store. Back it up: they cannot be read without it.',
      ],
    },
    {
      name: 'AUTH_STORE_URL',
      value: 'sqlite:data/auth.db',
      comment: ['Where accounts and sessions are stored.'],
      risk: 'The app could start on an empty store in place of the one that it has.',
    },
    {
      name: 'JWT_MAX_AGE',
      value: '7d',
      comment: ['Tokens older than this are rejected, except service tokens.'],
      risk: 'Tokens older than 7 days, or without iat, would be rejected.',
    },
    {
      name: 'AUTH_COOKIES',
      value: 'refresh',
      comment: [
        'Puts the refresh token in a cookie and not in the response body, so that a reload keeps',
        'the user logged in. Use all for Next.js, and off for a mobile app or a script.',
        'Safari also needs AUTH_COOKIE_SECURE=false on http://localhost. Never set that in production.',
      ],
      risk: 'Clients that read refresh_token from the response body would stop working.',
    },
    {
      name: 'AUTH_PUBLIC_URL',
      value: `http://localhost:${port}`,
      comment: [
        'Where browsers reach this app. Links in emails start with it. Change it in production.',
      ],
      ...(isProduction && { risk: 'Links in emails would lead to localhost.' }),
    },
    {
      name: 'AUTH_TRUSTED_ORIGINS',
      value: 'http://localhost:5173',
      comment: [
        'Front ends on another origin that may log users in, here the Vite dev server.',
        'Change it in production.',
      ],
      risk: 'The app would trust a development server.',
    },
  ];
}

export function linesOf(settings: NewSetting[]): string[] {
  return settings
    .flatMap(({ name, value, comment }) => [
      '',
      ...comment.map((line) => `# ${line}`),
      `${name}=${value}`,
    ])
    .slice(1);
}
