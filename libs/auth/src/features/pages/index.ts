import type { AuthFeature } from '../kit/feature.js';
import { browserCode } from './browser-code.js';
import { checkNeeds } from './needs.js';
import { type PagesOptions, readOptions } from './options.js';
import { PagesController } from './pages.controller.js';
import { Site } from './site.js';

export { PAGE_TEXTS, type PageTexts } from './texts.js';
export type { PagesOptions };

/** Sign-in, sign-up and account pages, under `ui` in the routes' prefix. Needs `AUTH_COOKIES`. */
export function pages(options: PagesOptions): AuthFeature {
  return {
    name: 'pages',
    controllers: [PagesController],
    service: Site,
    configure(reader, app) {
      checkNeeds(app, reader);
      const settings = readOptions(options, reader, app);
      return async (kit) => ({ service: new Site(kit, settings, await browserCode()) });
    },
  };
}
