import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { importOrder } from './scripts/import-order.mjs';

const OPTIONAL = [
  'pg',
  'ioredis',
  'libsql',
  'nodemailer',
  '@nestjs/websockets',
  '@nestjs/microservices',
  '@nestjs/graphql',
  '@nestjs/swagger',
  '@nestjs/terminus',
  '@nestjs/testing',
  '@simplewebauthn/server',
  '@opentelemetry/api',
];

export default defineConfig(
  { ignores: ['**/dist', 'coverage', '**/.next', '**/next-env.d.ts'] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    linterOptions: { reportUnusedDisableDirectives: 'error' },
  },
  {
    files: ['src/page/assets/*.js', 'test/browser/**/*.{ts,tsx}'],
    languageOptions: { globals: globals.browser },
  },
  {
    files: ['libs/**/*.ts', 'src/**/*.ts'],
    ignores: ['**/*.spec.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  {
    files: ['**/*.spec.ts', 'test/**/*.{ts,tsx}', 'examples/**/*.{ts,tsx}'],
    extends: [tseslint.configs.recommended],
    rules: { '@typescript-eslint/no-explicit-any': 'off' },
  },
  {
    files: ['libs/auth/src/**/*.ts'],
    ignores: ['**/*.spec.ts'],
    plugins: { library: { rules: { 'import-order': importOrder } } },
    rules: {
      'library/import-order': 'error',
      '@typescript-eslint/no-restricted-imports': [
        'error',
        ...OPTIONAL.map((name) => ({
          name,
          allowTypeImports: true,
          message: 'Load it with loadPeer.',
        })),
      ],
      'no-restricted-properties': [
        'error',
        { object: 'process', property: 'env', message: 'Settings come through SettingsReader.' },
      ],
    },
  },
  {
    files: ['src/**/*.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: '/(libs|dist)/', message: 'Use the public entry points.' }] },
      ],
    },
  },
);
