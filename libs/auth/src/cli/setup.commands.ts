import { createSecretKey, generateKeyPairSync, type KeyObject, randomBytes } from 'node:crypto';
import { SettingsReader } from '../common/config/settings-reader.js';
import { readStoreSettings } from '../common/config/store-settings.js';
import type { RoleName } from '../common/principal.js';
import { messageOf } from '../common/values.js';
import type { CoreServices } from '../module/core-services.js';
import { openStore } from '../stores/open-store.js';
import { ALGORITHMS } from '../tokens/keys/algorithms.js';
import { publicPart, thumbprint } from '../tokens/keys/key-text.js';
import {
  CliError,
  type Command,
  EXIT,
  listFlag,
  type Report,
  required,
  usageError,
} from './command.js';
import { checkAppSeesAccounts, loadOptions, loadSource, withSharedStore } from './context.js';
import { newSecret, writeNew } from './secret-files.js';
import { ask, note } from './terminal.js';

function newPrivateKey(algorithm: string): KeyObject {
  if (algorithm.startsWith('Ed')) return generateKeyPairSync('ed25519').privateKey;
  if (!algorithm.startsWith('ES'))
    return generateKeyPairSync('rsa', { modulusLength: 3072 }).privateKey;
  return generateKeyPairSync('ec', {
    namedCurve: algorithm === 'ES512' ? 'P-521' : `P-${algorithm.slice(2)}`,
  }).privateKey;
}

function newKeySettings(algorithm: string, file: string | undefined): Record<string, string> {
  const secret = algorithm.startsWith('HS') ? newSecret() : undefined;
  const key = secret === undefined ? newPrivateKey(algorithm) : createSecretKey(secret, 'utf8');
  const [name, text] =
    secret === undefined
      ? ['JWT_PRIVATE_KEY', key.export({ type: 'pkcs8', format: 'pem' }) as string]
      : ['JWT_SECRET', secret];
  if (file !== undefined) {
    writeNew(file, text);
    note(`Wrote ${file}. Keep it out of version control.`);
  }
  return {
    ...(file === undefined ? { [name]: text } : { [`${name}_FILE`]: file }),
    ...(secret === undefined && {
      JWT_PUBLIC_KEY: publicPart(key).export({ type: 'spki', format: 'pem' }) as string,
    }),
    ...(algorithm !== 'HS256' && { JWT_ALGORITHM: algorithm }),
    JWT_KEY_FINGERPRINT: thumbprint(key),
  };
}

const OTHER_KEYS = new Map<string, () => Record<string, string>>([
  ['data', () => ({ AUTH_DATA_KEYS: newSecret() })],
  ['webhook', () => ({ AUTH_WEBHOOK_SECRET: `whsec_${randomBytes(32).toString('base64')}` })],
]);

export const keygen: Command = {
  usage: 'keygen [ALGORITHM | data | webhook] [--out FILE]',
  summary: 'Make a secret or a key pair, and print its settings',
  help: `ALGORITHM is one of ${ALGORITHMS.join(', ')}; the default is HS256.\nWith --out, the secret or private key goes to a new file that only you can read.`,
  flags: { out: { type: 'string' } },
  maxWords: 1,
  run(invocation) {
    const [wanted = 'HS256'] = invocation.words;
    const kind = [...ALGORITHMS, ...OTHER_KEYS.keys()].find(
      (name) => name.toLowerCase() === wanted.toLowerCase(),
    );
    if (kind === undefined)
      throw usageError(`Choose data, webhook or one of ${ALGORITHMS.join(', ')}.`);
    const other = OTHER_KEYS.get(kind);
    if (other && invocation.text('out') !== undefined)
      throw usageError('--out is for signing keys.');
    const settings = other?.() ?? newKeySettings(kind, invocation.text('out'));
    const lines = Object.entries(settings).map(
      ([name, value]) => `${name}=${/[\s#]/.test(value) ? JSON.stringify(value) : value}`,
    );
    return Promise.resolve({ lines, data: settings });
  },
};

export const migrate: Command = {
  usage: 'migrate [--separate]',
  summary: "Create or update the store's schema",
  help: 'It needs the AUTH_STORE_* settings only, and runs even with AUTH_STORE_MIGRATE=false.\n--separate makes a new store in the schema that a PostgreSQL URL names, though the default schema has one.',
  flags: { separate: { type: 'boolean' } },
  maxWords: 0,
  async run(invocation) {
    const reader = new SettingsReader(await loadSource(invocation), invocation.text('env'));
    const { store } = await loadOptions(invocation);
    const settings = readStoreSettings(reader, false, store !== undefined);
    if (settings.defaulted)
      reader.problem('AUTH_STORE_URL', 'is not set, so there is nothing to migrate.');
    reader.assertValid();
    const opened = await openStore(
      { ...settings, migrate: true, separate: invocation.has('separate') },
      store,
    ).catch((error: unknown) => {
      throw new CliError(EXIT.unavailable, messageOf(error));
    });
    try {
      await opened.store.records?.prepare?.(true);
    } catch (error) {
      throw new CliError(EXIT.unavailable, messageOf(error));
    } finally {
      await opened.close();
    }
    return {
      lines: [`The ${opened.name} store is up to date.`],
      data: { store: opened.name, upToDate: true },
    };
  },
};

export const createAdmin: Command = {
  usage: 'create-admin --email ADDRESS [--roles admin,…]',
  summary: 'Create an account with the admin role',
  help: 'The password is asked for, or read from the first line of standard input.',
  flags: { email: { type: 'string' }, roles: { type: 'string' } },
  maxWords: 0,
  run(invocation) {
    const email = required(invocation, 'email');
    const create = async (core: CoreServices): Promise<Report> => {
      await checkAppSeesAccounts(core);
      const password = await ask('Password:', true);
      if (process.stdin.isTTY && password !== (await ask('Again:', true)))
        throw usageError('The two passwords differ.');
      const account = await core.accounts.create(
        {
          email,
          password,
          roles: listFlag<RoleName>(invocation, 'roles') ?? ['admin'],
          emailVerified: true,
        },
        { method: 'CLI' },
      );
      if (invocation.text('options') === undefined)
        note('This is a built-in account. An app with its own "users" directory does not see it.');
      return {
        lines: [
          `Created ${account.email} (id ${account.id}) with the roles ${account.roles.join(', ')}.`,
        ],
        data: account,
      };
    };
    // The first admin often comes before the app's first start.
    return withSharedStore(invocation, create, { mayCreate: true });
  },
};
