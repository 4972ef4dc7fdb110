import { JwtService } from '@nestjs/jwt';
import type { AuthError } from '../../common/auth-error.js';
import { quote } from '../../common/values.js';

/** A `JsonWebTokenError`, which not every version of @nestjs/jwt exports. */
function sampleError(): Error {
  try {
    new JwtService().verify('.', { secret: '.' });
  } catch (error) {
    return error as Error;
  }
  throw new Error('@nestjs/jwt accepted a malformed token.');
}

/** A refusal of this module's, as an error that the app's guards and filters already handle. */
export function jwtError({ code, reason }: AuthError, like = sampleError()): Error {
  like.message = code === 'token_revoked' ? 'jwt revoked' : `jwt refused: ${quote(reason)}`;
  return like;
}
