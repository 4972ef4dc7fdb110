import type { Kit } from '../kit/contracts.js';
import type { Entry, NewEntry, Owner, RequestInfo } from '../kit/data.js';
import { AuthError, digest, isoTime } from '../kit/helpers.js';
import type { Connection, SocialProfile } from './provider.js';

const KIND = 'social-link';
const MAX_LINKS = 20;

interface LinkData extends Pick<SocialProfile, 'provider' | 'issuer' | 'subject' | 'email'> {
  createdAt: number;
}

export interface LinkListing {
  id: string;
  provider: string;
  email?: string;
  createdAt: string;
}

/** The record's name is the identity, so the store lets each have one owner. */
export function linkName({ issuer, subject }: SocialProfile): { kind: string; id: string } {
  return { kind: KIND, id: digest(JSON.stringify([issuer, subject])) };
}

/** Which identity opens which account. */
export class Links {
  constructor(
    private readonly kit: Pick<Kit, 'requests' | 'records' | 'users' | 'credentials'>,
    private readonly connections: ReadonlyMap<string, Connection>,
  ) {}

  /** A link whose user the directory no longer has opens nothing. */
  async ownerOf(profile: SocialProfile): Promise<string | undefined> {
    const link = await this.kit.records.get(KIND, linkName(profile).id);
    return link && (await this.kit.users.findById(link.owner))?.id;
  }

  async list(userId: string): Promise<LinkListing[]> {
    const links = await this.kit.records.list<LinkData>(userId, KIND);
    return links.sort((a, b) => a.data.createdAt - b.data.createdAt).map(listing);
  }

  async countWays(userId: string): Promise<number> {
    const links = await this.kit.records.list<LinkData>(userId, KIND);
    return links.filter((link) => this.works(link)).length;
  }

  async add(owner: Owner, profile: SocialProfile, info: RequestInfo): Promise<LinkListing> {
    const { user, sessionId } = owner;
    const links = await this.list(user.id);
    const same = links.find(({ id }) => id === linkName(profile).id);
    if (same) return (await this.noteEmail(user.id, profile)) ?? same;
    if (links.length >= MAX_LINKS)
      throw new AuthError('invalid_request', {
        message: `An account can have ${MAX_LINKS} links. Remove one first.`,
        reason: 'too_many_links',
        subject: user.id,
      });
    return this.write(user.id, profile, info, (entry) =>
      this.kit.credentials.add(sessionId, entry),
    );
  }

  /** Keeps the link's address as the provider now gives it. Undefined if nothing was written. */
  async noteEmail(userId: string, profile: SocialProfile): Promise<LinkListing | undefined> {
    const { records } = this.kit;
    const { email } = profile;
    const link = await records.get<LinkData>(KIND, linkName(profile).id);
    if (link?.owner !== userId || email === undefined || email === link.data.email)
      return undefined;
    const changed = await records.replace(link, { data: { ...link.data, email } });
    return changed && listing(changed);
  }

  async addFirst(userId: string, profile: SocialProfile, info: RequestInfo): Promise<void> {
    await this.write(userId, profile, info, (entry) => this.kit.records.insert(entry));
  }

  async remove(owner: Owner, id: string, info: RequestInfo): Promise<void> {
    const { records, credentials, requests } = this.kit;
    const { user, sessionId } = owner;
    const link = (await records.list<LinkData>(user.id, KIND)).find((link) => link.id === id);
    if (!link)
      throw new AuthError('not_found', { message: 'There is no such link.', subject: user.id });
    if (this.works(link)) await credentials.removeWay(owner, link);
    else await records.take(KIND, id);
    const { provider } = link.data;
    requests.record({ type: 'social.unlinked', subject: user.id, sessionId, provider }, info);
  }

  private async write(
    userId: string,
    profile: SocialProfile,
    info: RequestInfo,
    insert: (entry: NewEntry<LinkData>) => Promise<Entry<LinkData> | undefined>,
  ): Promise<LinkListing> {
    const { records, users, requests } = this.kit;
    const { provider, issuer, subject, email } = profile;
    const name = linkName(profile);
    const old = await records.get(KIND, name.id);
    // Expiring it by its version cannot hit a link that a racer has just put in its place.
    if (old && !(await users.findById(old.owner))) await records.replace(old, { expiresAt: 0 });
    const data = { provider, issuer, subject, email, createdAt: records.now() };
    const link = await insert({ ...name, owner: userId, data });
    if (!link)
      throw new AuthError('account_exists', {
        message: 'That account at the provider is linked to another user.',
        reason: 'identity_taken',
        subject: userId,
      });
    requests.record({ type: 'social.linked', subject: userId, provider }, info);
    return listing(link);
  }

  /** The link of a provider that the app has dropped is no way in. */
  private works({ data }: Entry<LinkData>): boolean {
    return [...this.connections.values()].some((connection) => connection.speaksFor(data.issuer));
  }
}

function listing({ id, data }: Entry<LinkData>): LinkListing {
  return { id, provider: data.provider, email: data.email, createdAt: isoTime(data.createdAt) };
}
