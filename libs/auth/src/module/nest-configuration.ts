import type { ConfigService } from '@nestjs/config';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { droppedSettings } from '../common/config/dropped-settings.js';
import { SettingsError } from '../common/config/settings-reader.js';
import type { AuthOptions } from './auth.options.js';
import { recipeAppOf } from './binding/app-strategies.js';
import { withGlobalPrefix } from './binding/global-prefix.js';
import { providersOf } from './binding/handlers.js';
import { type Configuration, configure } from './configuration.js';

/** `configure`, with the settings from an app's `ConfigService`, none of which may get lost on the way. */
export function configureFromNest(
  config: ConfigService,
  options: AuthOptions,
  modules: ModulesContainer,
  nest: ApplicationConfig,
): Configuration {
  const missing = new Set<string>();
  const source = (name: string): unknown => {
    const value = config.get<unknown>(name);
    if (value === undefined && name !== 'NODE_ENV') missing.add(name);
    return value;
  };
  const configuration = configure(source, options, undefined, recipeAppOf(modules), (path) =>
    withGlobalPrefix(nest, path),
  );
  if (providersOf(modules).some(({ token }) => token === 'VALIDATED_ENV_LOADER')) {
    const { envFilePaths = [] } = config as unknown as { envFilePaths?: string[] };
    const problems = droppedSettings([...missing], (name) => config.get(name), envFilePaths);
    if (problems.length > 0) throw new SettingsError(problems);
  }
  return configuration;
}
