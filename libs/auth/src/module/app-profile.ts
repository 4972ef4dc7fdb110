import { ownerOfShared, type Records } from '../common/records/records.js';
import type { Coverage } from './binding/coverage.js';

const KIND = 'app-profile';
const NAME = { kind: KIND, id: 'last', owner: ownerOfShared(KIND) };

/** What the command line cannot see of the app that last started on this store. */
export interface AppProfile extends Coverage {
  isRecipe: boolean;
  /** It has a `users` directory, and so does not see built-in accounts. */
  hasOwnUsers: boolean;
}

export async function readProfile(records: Records): Promise<AppProfile | undefined> {
  if (!(await records.prepare(false))) return undefined;
  return (await records.get<AppProfile>(KIND, NAME.id))?.data;
}

/** An app with nothing to tell leaves a store without records as it is. */
export async function saveProfile(
  records: Records,
  data: AppProfile,
  mayMigrate: boolean,
): Promise<void> {
  const isPlain = !data.hasOwnUsers && data.notes.length + data.warnings.length === 0;
  if (!(await records.prepare(mayMigrate && !isPlain))) return;
  const old = await records.get<AppProfile>(KIND, NAME.id);
  if (!old) await (isPlain ? undefined : records.insert({ ...NAME, data }));
  else if (isPlain) await records.take(KIND, NAME.id);
  else if (JSON.stringify(old.data) !== JSON.stringify(data)) await records.replace(old, { data });
}
