import { parseObject } from '../../kit/helpers.js';
import type { Remote } from '../remote.js';

/** What form decoding could change or split at. The rest reads the same, decoded or not. */
const NEEDS_ENCODING = /[%+:&]|[^!-~]/gu;

/**
 * RFC 6749 2.3.1 has the id and the secret form-encoded in the Basic header, but not every provider
 * decodes them.
 */
export class BasicAuth {
  readonly header: string;
  private readonly unencoded: string;

  constructor(clientId: string, secret: string) {
    const parts = [clientId, secret];
    this.header = headerOf(parts.map((part) => part.replace(NEEDS_ENCODING, encodeURIComponent)));
    this.unencoded = headerOf(parts);
  }

  /** A call whose encoded credentials are rejected is made once more, with them as they are. */
  retrying(remote: Remote): Remote {
    if (this.header === this.unencoded) return remote;
    return async (url, request) => {
      const response = await remote(url, request);
      if (request.headers.authorization !== this.header || !(await rejectsClient(response)))
        return response;
      return remote(url, {
        ...request,
        headers: { ...request.headers, authorization: this.unencoded },
      });
    };
  }
}

const headerOf = (parts: string[]): string =>
  `Basic ${Buffer.from(parts.join(':')).toString('base64')}`;

async function rejectsClient(response: Response): Promise<boolean> {
  if (response.ok) return false;
  const error = parseObject(await response.clone().text())?.error;
  return response.status === 401 || error === 'invalid_client' || error === 'unauthorized_client';
}
