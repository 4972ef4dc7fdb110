import type { AccountOptions } from '../../accounts/account-options.js';
import type { AccountService } from '../../accounts/account.service.js';
import type { Credentials } from '../../accounts/login/credentials.js';
import type { Factors } from '../../accounts/login/factors.js';
import type { SignInGate } from '../../accounts/login/gate.js';
import type { RecoveryCodes } from '../../accounts/login/recovery-codes.js';
import type { Voiding } from '../../accounts/login/voiding.js';
import type { NewUsers } from '../../accounts/new-users.js';
import type { Outbox } from '../../accounts/outbox.js';
import type { AccountStore } from '../../accounts/users/account.store.js';
import type { DirectoryClient } from '../../accounts/users/directory-client.js';
import type { AuditService } from '../../common/audit/audit.service.js';
import type { RefusalRecorder } from '../../common/audit/refusal-recorder.js';
import type { Clock } from '../../common/clock.js';
import type { Settings } from '../../common/config/settings.js';
import type { Records } from '../../common/records/records.js';
import type { StoreMonitor } from '../../common/store-monitor.js';
import type { Throttle } from '../../common/throttling/throttle.js';
import type { RoleGraph } from '../../guards/rules/roles.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { TokenSigner } from '../../sessions/token-signer.js';
import type { TokenService } from '../../sessions/token.service.js';
import type { KeyRing } from '../../tokens/keys/key-ring.js';
import type { RevocationMirror } from '../../tokens/revocation/revocation-mirror.js';
import type { Revoker } from '../../tokens/revocation/revoker.js';
import type { SecurityWrites } from '../../tokens/revocation/security-writes.js';

/** What a feature may use. Each takes only its own part of this, with `Pick`. */
export interface FeatureKit {
  readonly settings: Settings;
  readonly accountOptions: AccountOptions;
  /** Of the routes. */
  readonly mounted: { readonly prefix: string; readonly register: boolean };
  readonly clock: Clock;
  readonly ring: KeyRing;
  /** Its `now()` is the time for records. */
  readonly monitor: StoreMonitor;
  readonly audit: AuditService;
  readonly refusals: RefusalRecorder;
  readonly throttle: Throttle;
  readonly records: Records;
  readonly users: DirectoryClient;
  /** The only way to make a user. */
  readonly newUsers: NewUsers;
  /** For look-ups among the built-in accounts that `users` does not offer. */
  readonly store: AccountStore;
  readonly roles: RoleGraph;
  readonly outbox: Outbox;
  /** The only way to a session for a user who signs in. */
  readonly gate: SignInGate;
  readonly factors: Factors;
  readonly credentials: Credentials;
  readonly recovery: RecoveryCodes;
  readonly voiding: Voiding;
  /** For every change to what opens an account. */
  readonly writes: SecurityWrites;
  readonly accounts: AccountService;
  readonly tokens: TokenService;
  readonly signer: TokenSigner;
  readonly sessions: Sessions;
  readonly revoker: Revoker;
  readonly mirror: RevocationMirror;
}
