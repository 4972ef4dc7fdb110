import { type Principal, toUserId } from '../../common/principal.js';
import { claimAt } from '../../tokens/jwt/claim-mapping.js';
import { ID_CLAIMS, isLoginClaim } from '../../tokens/jwt/claim-names.js';
import type { DirectoryClient } from './directory-client.js';
import { MAX_LOGIN_LENGTH, parseLogin } from './logins.js';
import type { KnownUser } from './read-user.js';

export interface Holder {
  id: string;
  /** The token's and the directory's. */
  roles: string[];
}

/** Finds whom a token is for, by the ids under which this module keeps their second factors. */
export class TokenHolders {
  constructor(
    private readonly users: DirectoryClient,
    /** The claims that may name the user, if the app has said which. */
    private readonly subject: readonly string[],
  ) {}

  /** None if the directory does not know the user. Several if the token has ids that disagree. */
  async of(
    { principal }: { principal: Readonly<Principal> },
    needsRoles: boolean,
  ): Promise<Holder[]> {
    const { id, roles, claims, sessionId } = principal;
    if (sessionId !== undefined) {
      const user = needsRoles ? await this.users.findById(id) : undefined;
      return [{ id, roles: [...roles, ...(user?.roles ?? [])] }];
    }
    const namesAt = (paths: readonly string[]): string[] => [
      ...new Set(paths.flatMap((path) => toUserId(claimAt(claims, path)) ?? [])),
    ];
    const paths = this.subject.length > 0 ? this.subject : ID_CLAIMS;
    const names = namesAt(paths.filter((path) => !isLoginClaim(path)));
    const ids = names.filter((name) => !name.includes('@'));
    // A built-in account needs no look-up to tell its id.
    if (!this.users.isAppsOwn && !needsRoles && ids.length > 0)
      return names.map((name) => ({ id: name, roles }));

    const found = (await Promise.all(names.map((name) => this.find(name)))).flat();
    const logins =
      found.length > 0 ? [] : namesAt([...paths, ...Object.keys(claims)].filter(isLoginClaim));
    found.push(...(await Promise.all(logins.map((login) => this.findLogin(login)))).flat());
    return found.map((user) => ({ id: user.id, roles: [...roles, ...(user.roles ?? [])] }));
  }

  /** Apps put an address or a user name in `sub` too. */
  private async find(name: string): Promise<KnownUser[]> {
    const byLogin = name.includes('@') ? await this.findLogin(name) : undefined;
    if (byLogin?.length) return byLogin;
    const user = await this.users.findById(name);
    return user ? [user] : (byLogin ?? this.findLogin(name));
  }

  private async findLogin(login: string): Promise<KnownUser[]> {
    const isLogin = login.trim() !== '' && login.length <= MAX_LOGIN_LENGTH;
    const user = isLogin ? await this.users.findByLogin(parseLogin(login)) : undefined;
    return user?.id ? [user] : [];
  }
}
