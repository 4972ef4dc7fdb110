import type { Command } from './command.js';
import { doctor } from './doctor.command.js';
import { init } from './init/init.command.js';
import { inspect } from './inspect.command.js';
import { mint } from './mint.command.js';
import { reseal } from './reseal.command.js';
import { revoke, sessions } from './session.commands.js';
import { createAdmin, keygen, migrate } from './setup.commands.js';
import { store } from './store.command.js';
import { USERS_COMMANDS } from './users/users.commands.js';

export const COMMANDS = new Map<string, Command>(
  Object.entries({
    init,
    keygen,
    doctor,
    inspect,
    mint,
    revoke,
    sessions,
    migrate,
    reseal,
    store,
    'create-admin': createAdmin,
    ...USERS_COMMANDS,
  }),
);
