import type { SettingsReader } from '../../common/config/settings-reader.js';
import { isRecord, quote } from '../../common/values.js';

/** A feature's options, not yet trusted. One that is misspelt would be ignored, so it is a problem. */
export function knownOptions<Name extends string>(
  feature: string,
  options: unknown,
  names: readonly Name[],
  reader: SettingsReader,
): Partial<Record<Name, unknown>> {
  if (!isRecord(options)) {
    reader.problem(`${feature}()`, 'takes its options as an object.');
    return {};
  }
  for (const name of Object.keys(options))
    if (!names.includes(name as Name))
      reader.problem(`${feature}()`, `has no option ${quote(name)}, only ${names.join(', ')}.`);
  return options as Partial<Record<Name, unknown>>;
}
