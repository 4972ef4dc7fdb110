import { isRecord } from '../../kit/helpers.js';
import { providerDown, type Remote } from '../remote.js';
import { SetupError } from '../setup-error.js';
import { type Claims, isTrue } from './claims.js';

/** Of 30 addresses each. */
const MAX_PAGES = 10;

/** What GitHub's REST API says of the user whose token this is. */
export class GitHubApi {
  constructor(
    private readonly remote: Remote,
    private readonly base: string,
    private readonly token: string,
  ) {}

  async user(): Promise<Claims> {
    const { response, body } = await this.get(`${this.base}/user`);
    if (response.ok && isRecord(body) && Number.isSafeInteger(body.id)) return body;
    throw providerDown(`${this.base}/user gave no user`);
  }

  /** Undefined only if the whole list was read, and has none. */
  async primaryEmail(): Promise<Claims | undefined> {
    const first = `${this.base}/user/emails`;
    let url = first;
    // The token goes to no other host, whatever a Link header says.
    for (let page = 0; page < MAX_PAGES && url.startsWith(`${this.base}/`); page++) {
      const { response, body } = await this.get(url);
      if (response.status === 403 || response.status === 404)
        throw new SetupError(
          `${first} answered ${response.status}. Give a GitHub App the account permission "Email addresses: read"; an OAuth app needs the scope user:email.`,
          'emails_not_permitted',
        );
      if (!response.ok || !Array.isArray(body)) throw providerDown(`${first} gave no list`);
      const primary = body.filter(isRecord).find((entry) => isTrue(entry.primary));
      const next = /<([^<>]+)>\s*;\s*rel="?next\b/.exec(response.headers.get('link') ?? '')?.[1];
      if (primary || next === undefined) return primary;
      url = next;
    }
    throw providerDown(`${first} has over ${MAX_PAGES} pages, or one on another host`);
  }

  private async get(url: string): Promise<{ response: Response; body: unknown }> {
    const response = await this.remote(url, {
      headers: {
        accept: 'application/vnd.github+json',
        authorization: `Bearer ${this.token}`,
        'user-agent': 'nest-gatehouse',
      },
    });
    const body: unknown = await response.json().catch(() => undefined);
    if (isRateLimit(response, body)) throw providerDown(`${this.base} is over its rate limit`);
    return { response, body };
  }
}

/** GitHub also answers a rate limit with 403, and a secondary one may show in the message alone. */
function isRateLimit({ status, headers }: Response, body: unknown): boolean {
  return (
    status === 403 &&
    (headers.get('x-ratelimit-remaining') === '0' ||
      headers.has('retry-after') ||
      (isRecord(body) && /rate limit/i.test(String(body.message))))
  );
}
