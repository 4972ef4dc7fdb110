import { SettingsReader, type SettingsSource } from '../../common/config/settings-reader.js';
import type { TokenSettings } from '../../common/config/settings.js';
import type { OwnTokenSettings } from '../../tokens/jwt/claim-rules.js';
import { KeyRing } from '../../tokens/keys/key-ring.js';
import { bearerToken, type TokenExtractor } from '../extractors.js';
import { adopt, type Adoption } from './adoption.js';
import type { RecipeApp, RecipeChoice, RecipeOption } from './recipe-app.js';
import type { StrategyRules } from './recipe-rules.js';

/**
 * The app's own strategy or `JwtModule`, as the source of the key, the rules and the extractor. Nest
 * makes those after this module, since they may inject `TokenService`, so they are read at first use.
 */
export class Recipe {
  readonly ring = new KeyRing(() => this.adopt().keys);
  readonly settings: OwnTokenSettings;
  private adopted: Adoption | undefined;

  constructor(
    private readonly app: RecipeApp,
    private readonly options: { recipe?: RecipeOption; extractor?: TokenExtractor },
    private readonly source: SettingsSource,
    private readonly base: TokenSettings,
  ) {
    const needed = (name: keyof StrategyRules): PropertyDescriptor => ({
      get: () => this.adopt().rules[name],
    });
    // The store's log is read at start-up, and asks for these two before there is a strategy.
    const whenKnown = (name: 'clockTolerance' | 'maxAge'): PropertyDescriptor => ({
      get: () => (this.adopted?.rules ?? base)[name],
    });
    this.settings = Object.defineProperties(
      { ...base, recipe: undefined },
      {
        issuer: needed('issuer'),
        audience: needed('audience'),
        recipe: needed('recipe'),
        clockTolerance: whenKnown('clockTolerance'),
        maxAge: whenKnown('maxAge'),
      },
    );
  }

  readonly extractor: TokenExtractor = (request: { headers: { authorization?: unknown } }) => {
    const { strategy } = this.adopt();
    if (strategy) return strategy._jwtFromRequest(request);
    const { extractor } = this.options;
    return extractor ? extractor(request) : bearerToken(request.headers.authorization);
  };

  /** The name by which guards ask passport for access tokens, as far as it is known by now. */
  get strategyName(): string {
    return this.adopted?.name ?? (this.choice.strategy || 'jwt');
  }

  /** Throws a `SettingsError` that lists what cannot be honoured. */
  adopt(): Adoption {
    return (this.adopted ??= this.read());
  }

  get choice(): RecipeChoice {
    const { recipe } = this.options;
    return typeof recipe === 'object' ? recipe : {};
  }

  private read(): Adoption {
    const reader = new SettingsReader(this.source);
    const adoption = adopt(this.app, this.choice, this.base, reader);
    if (adoption.strategy && this.options.extractor)
      reader.problem(
        'extractor',
        "cannot be used with recipe: true. Your strategy's jwtFromRequest finds the token.",
      );
    reader.assertValid();
    return adoption;
  }
}
