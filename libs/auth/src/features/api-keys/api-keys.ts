import { type AuthFeature, knownOptions, type OptionReader } from '../kit/feature.js';
import { type Duration, NEVER, parseDuration, SECOND } from '../kit/helpers.js';
import { ApiKeyService, type KeyLimits } from './api-key.service.js';
import { ApiKeysController } from './api-keys.controller.js';
import { KeyReader } from './key-reader.js';
import { Seals } from './seals.js';

export interface ApiKeyOptions {
  /** Default 25, at most 1,000. */
  maxPerUser?: number;
  /** The longest that a new key may last, and the default. Without it a key may last for good. */
  maxLifetime?: Duration;
}

/** Keys that users make for their scripts, sent as a bearer token or as `X-API-Key`. */
export function apiKeys(options: ApiKeyOptions = {}): AuthFeature {
  return {
    name: 'apiKeys',
    controllers: [ApiKeysController],
    service: ApiKeyService,
    configure(reader) {
      const limits = readLimits(options, reader);
      return async (kit) => {
        const seals = new Seals(kit.records, kit.app.clock);
        await seals.open();
        return {
          service: new ApiKeyService(kit, seals, limits),
          credential: new KeyReader(kit, seals),
        };
      };
    },
  };
}

function readLimits(options: ApiKeyOptions, reader: OptionReader): KeyLimits {
  const known = knownOptions('apiKeys', options, ['maxPerUser', 'maxLifetime'], reader);
  const { maxPerUser = 25, maxLifetime: longest } = known as ApiKeyOptions;
  if (!Number.isInteger(maxPerUser) || maxPerUser < 1 || maxPerUser > 1000)
    reader.problem('apiKeys: maxPerUser', 'must be a whole number from 1 to 1000.');
  const maxLifetime = longest === undefined ? NEVER : (parseDuration(longest) ?? 0);
  if (maxLifetime < SECOND)
    reader.problem('apiKeys: maxLifetime', "must be a duration of a second or more, such as '1y'.");
  return { maxPerUser, maxLifetime };
}
