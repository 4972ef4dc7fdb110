import type { NewSetting } from './new-settings.js';

export interface Additions {
  added: NewSetting[];
  /** Missing, but they could break the app. */
  skipped: NewSetting[];
  /** Names that the file sets to nothing, so that they still need a value. */
  empty: string[];
}

type Values = ReadonlyMap<string, string | undefined>;

const formsOf = ({ name, others = [] }: NewSetting): string[] =>
  [name, ...others].flatMap((each) => [each, `${each}_FILE`]);

/** Whether tokens or accounts may already depend on how the app is set up. */
export function hasAuthSettings(values: Values): boolean {
  return [...values].some(([name, value]) => /(^|_)JWT_|^AUTH_/.test(name) && value);
}

export function chooseAdditions(
  settings: NewSetting[],
  { file, environment, takesRisks }: { file: Values; environment: Values; takesRisks: boolean },
): Additions {
  const unset = settings.filter(
    (setting) => !formsOf(setting).some((name) => file.get(name) || environment.get(name)),
  );
  const missing = unset.filter(({ name }) => !file.has(name) && !file.has(`${name}_FILE`));
  return {
    added: missing.filter(({ risk }) => takesRisks || !risk),
    skipped: missing.filter(({ risk }) => !takesRisks && risk),
    empty: unset.filter((setting) => !missing.includes(setting)).map(({ name }) => name),
  };
}
