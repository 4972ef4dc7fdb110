// Errors, time, digests and checks of values. None of it knows an app.
export { networkOf } from '../../common/addresses.js';
export { appFault, blamingApp } from '../../common/app-fault.js';
export {
  AuthError,
  type AuthErrorCode,
  invalidRequest,
  invalidToken,
  unavailable,
} from '../../common/auth-error.js';
export { seal, unseal } from '../../common/cipher.js';
export { type Clock, DAY, HOUR, isoTime, MINUTE, NEVER, SECOND, YEAR } from '../../common/clock.js';
export { type Duration, durationInWords, parseDuration } from '../../common/config/duration.js';
export { SettingsError } from '../../common/config/settings-reader.js';
export { isTrustedOrigin } from '../../common/config/trusted-origins.js';
export { digest, randomText, sameDigest, shortDigest } from '../../common/digest.js';
export { type Fetch, fetchText } from '../../common/fetch-text.js';
export { loadPeer } from '../../common/optional-peer.js';
export { RecentMap } from '../../common/recent-map.js';
export { callApp, withTimeout } from '../../common/timeout.js';
export { parseTypedCode } from '../../common/typed-code.js';
export { type OnFailure, undoing } from '../../common/undo.js';
export { isLoopback, isProtected, parseUrl } from '../../common/urls.js';
export {
  andThen,
  isRecord,
  type MaybePromise,
  messageOf,
  originOf,
  parseObject,
  quote,
  toArray,
} from '../../common/values.js';
export { Warnings } from '../../common/warnings.js';
