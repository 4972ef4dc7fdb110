import { randomInt } from 'node:crypto';
import type { Kit } from '../kit/contracts.js';
import { type Entry, type Login, MAIL_TICKET } from '../kit/data.js';
import { digest, type OnFailure, randomText, sameDigest } from '../kit/helpers.js';
import { codeMacs } from './code-macs.js';

/** A ticket is named by its address, so that one code at most is good for it. A link points to its ticket. */
const [TICKET, LINK] = [MAIL_TICKET, 'mail-link'];

interface TicketData {
  /** As the mail was addressed, and in its normal form. */
  address: Login;
  /** The token's digest and the code's MAC. A spent ticket has no data at all. */
  link?: string;
  code?: string;
}

/** Its owner is the user, or `''` if the address had none. */
export type Ticket = Entry<TicketData>;

/** What a mail can be exchanged for, once: by its link or by its code. */
export class Tickets {
  constructor(
    private readonly kit: Pick<Kit, 'app' | 'records'>,
    private readonly lifetime: number,
  ) {}

  /** Ends the address's earlier ticket. Undefined if another was issued at the same moment. */
  async issue(
    address: Login,
    owner: string,
  ): Promise<{ token: string; code: string; expiresAt: Date } | undefined> {
    const { app, records } = this.kit;
    const [token, code] = [randomText(32), String(randomInt(1_000_000)).padStart(6, '0')];
    const [id, link, expiresAt] = [
      digest(address.normal),
      digest(token),
      records.now() + this.lifetime,
    ];
    const data = { address, link, code: codeMacs(app, `${link} ${code}`)[0] };
    await records.insert({ kind: LINK, id: link, owner, expiresAt, data: { id } });
    await records.take(TICKET, id);
    const ticket = await records.insert({ kind: TICKET, id, owner, expiresAt, data });
    return ticket && { token, code, expiresAt: new Date(expiresAt) };
  }

  async byToken(token: string): Promise<Ticket | undefined> {
    const { records } = this.kit;
    const pointer = await records.get<{ id: string }>(LINK, digest(token));
    const ticket = pointer && (await records.get<TicketData>(TICKET, pointer.data.id));
    return sameDigest(digest(token), ticket?.data.link) ? ticket : undefined;
  }

  /** The same work whether or not the address has a ticket. */
  async byCode(address: string, code: string): Promise<Ticket | undefined> {
    const ticket = await this.kit.records.get<TicketData>(TICKET, digest(address));
    const macs = codeMacs(this.kit.app, `${ticket?.data.link} ${code}`);
    return macs.some((mac) => sameDigest(mac, ticket?.data.code)) ? ticket : undefined;
  }

  /** Of racers, exactly one gets true. A newer ticket of the address is left alone. */
  async spend(ticket: Ticket, onFailure: OnFailure): Promise<boolean> {
    const { records } = this.kit;
    const spent = await records.replace<object>(ticket, { data: {} });
    if (spent) onFailure(() => records.replace(spent, { data: ticket.data }));
    return spent !== undefined;
  }
}
