import type { StepUpHandler, StepUpNeed } from './types.js';

/** Resolves with whether to try the act again. */
type Resolve = (refusal?: Record<string, unknown>) => Promise<boolean>;

export interface StepUps {
  onStepUp: (handler: StepUpHandler) => () => void;
  /** Call it before an act is sent, and what it gives if that act needs a step-up. */
  watch: (isAuthRoute: boolean) => Resolve;
}

export const NEEDS_STEP_UP = 'insufficient_user_authentication';

/** Runs the handler once for all the acts that were sent before it finished. */
export function createStepUps(userId: () => string | undefined): StepUps {
  let handler: StepUpHandler | undefined;
  let latest: Promise<unknown> | undefined;
  let finished: typeof latest;

  return {
    onStepUp(given) {
      handler = given;
      return () => {
        if (handler === given) handler = undefined;
      };
    },
    watch(isAuthRoute) {
      const before = finished;
      const actor = userId();
      const isSameUser = (): boolean => !!actor && actor === userId();
      // It may be the handler's own call, which must not wait for the handler.
      const mayBeNested = isAuthRoute && latest !== before;
      return async ({ needs, max_age: maxAge } = {}) => {
        if (mayBeNested || !isSameUser()) return false;
        if (latest === before) {
          if (!handler) return false;
          latest = Promise.resolve({ needs, maxAge } as StepUpNeed)
            .then(handler)
            .finally(() => void (finished = latest));
        }
        return (await latest) !== false && isSameUser();
      };
    },
  };
}
