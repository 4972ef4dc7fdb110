export { MemoryStore } from '../stores/memory.store.js';
export { CapturingSink } from './capturing-sink.js';
export { TestAuthenticator } from './passkeys.js';
export { recordContract } from './record-contract.js';
export { startTestProvider, type TestProvider } from './social.js';
export { storeContract } from './store-contract.js';
export { createTestAuth, type TestAuth } from './test-auth.js';
export { TestClock } from './test-clock.js';
export { totpCode } from './totp.js';
