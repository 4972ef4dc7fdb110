// What the pages need of the rest of the app.
import { VERSION_NEUTRAL, VersioningType } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import type { App } from '../kit/contracts.js';
import type { OptionReader } from '../kit/feature.js';
import { SettingsError, toArray } from '../kit/helpers.js';

const SESSION_ROUTES = ['login', 'refresh', 'logout', 'me'];
const OWN_ROUTES = ['ui/sign-in', 'ui/pages.js', 'ui/pages.css', 'ui/probe', 'ui/viewer'];

export function checkNeeds(app: App, reader: OptionReader): void {
  if (!app.cookies)
    reader.problem(
      'pages()',
      'keeps the session in cookies. Set AUTH_COOKIES=refresh, or AUTH_COOKIES=all if the server renders your own pages.',
    );
  const needed = [...SESSION_ROUTES, ...OWN_ROUTES];
  if (app.features.includes('social')) needed.push('ui/social');
  const missing = needed.filter((name) => !app.hasRoute(name));
  if (missing.length > 0)
    reader.problem(
      'pages()',
      `needs these routes: ${missing.join(', ')}. Pass routes: true, or an object that does not turn them off.`,
    );
}

/** Nest knows the versioning only once the app is created. */
export function checkVersioning(config: ApplicationConfig): void {
  const { type, defaultVersion } = config.getVersioning() ?? {};
  const isInHeader = type === VersioningType.HEADER || type === VersioningType.MEDIA_TYPE;
  if (isInHeader && defaultVersion && !toArray<unknown>(defaultVersion).includes(VERSION_NEUTRAL))
    throw new SettingsError([
      'pages() cannot be opened, since browsers send no version header. Add VERSION_NEUTRAL to defaultVersion in enableVersioning().',
    ]);
}
