import type { Revocation, RevocationPage } from '../tokens/revocation/revocation.store.js';

/** Parses its entries when they are first used, so that the next page can be asked for before that. */
export function lazyPage(
  fields: Omit<RevocationPage, 'entries'>,
  parse: () => Revocation[],
): RevocationPage {
  let entries: Revocation[] | undefined;
  return {
    ...fields,
    get entries(): Revocation[] {
      return (entries ??= parse());
    },
  };
}
