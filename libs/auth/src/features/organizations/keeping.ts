import { Acceptance } from './acceptance.js';
import { Invitations } from './invitations.js';
import { Lifecycle } from './lifecycle.js';
import { Listings } from './listings.js';
import { Members } from './members.js';
import type { Parts } from './parts.js';
import { Sweeper } from './sweeper.js';

/** All that can be done to the organizations that the module keeps. Routes and the service share it. */
export class Keeping {
  readonly sweeper: Sweeper;
  readonly lifecycle: Lifecycle;
  readonly listings: Listings;
  readonly members: Members;
  readonly invitations: Invitations;
  readonly acceptance: Acceptance;

  constructor(readonly parts: Parts) {
    this.sweeper = new Sweeper(parts);
    this.lifecycle = new Lifecycle(parts, this.sweeper);
    this.listings = new Listings(parts);
    this.members = new Members(parts);
    this.invitations = new Invitations(parts);
    this.acceptance = new Acceptance(parts, this.members);
  }
}
