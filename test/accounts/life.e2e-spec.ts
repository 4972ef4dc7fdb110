import { afterAll, beforeAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { startTestProvider, type TestProvider } from 'nest-gatehouse/testing';
import {
  type Act,
  ACTS,
  type Answer,
  LOGINS,
  type Person,
  type Scene,
} from '../support/account-acts.js';
import { startWorld, type World } from '../support/account-world.js';

const LIVES = Number(process.env.TEST_LIVES ?? 12);
const STRANGERS: Act[] = ['signUp', 'social', 'password', 'addApp', 'addPasskey', 'link'];
const ADDS: Act[] = ['addApp', 'addPasskey', 'link'];
const ASKS_FOR_LOSS: Act[] = ['removeApp', 'removePasskey', 'unlink', 'deleteAccount'];
const OFTEN: Act[] = [...ADDS, 'reset', 'password', 'removePasskey'];
const SIGN_UPS: Act[] = ['signUp', 'signUp', 'mail', 'social'];
const FIRST_STEPS = ['login', 'social/login', 'mail/verify'];

const step = fc.record({
  act: fc.constantFrom(...(Object.keys(ACTS) as Act[]), ...OFTEN),
  byStranger: fc.nat(7).map((one) => one === 0),
  dice: fc.nat(59),
  trouble: fc.constantFrom(
    ...Array<undefined>(5),
    'store',
    'directory',
    'one call',
    'one call',
    'loss',
    'loss',
  ),
});
type Step = typeof step extends fc.Arbitrary<infer T> ? T : never;
type State = Awaited<ReturnType<World['stateOf']>>;

const factorsOf = (state?: State) =>
  state?.credentials.filter((name) => name.startsWith('factor')) ?? [];
const newPerson = (isOwner: boolean): Person => ({
  isOwner,
  identity: { sub: isOwner ? 'ann' : 'eve', email: '', email_verified: isOwner },
  devices: [],
  codes: [],
});

let provider: TestProvider;
beforeAll(async () => void (provider = await startTestProvider()));
afterAll(() => provider.close());

/** One address, its owner and a stranger who knows it. */
class Life {
  readonly trail: string[] = [];
  private readonly owner = newPerson(true);
  private stranger = newPerson(false);
  private address = 'ann@example.com';
  private id: string | undefined;
  private holder: 'owner' | 'stranger' | undefined;

  constructor(
    private readonly world: World,
    private readonly asGuided: boolean,
    private readonly seen: Set<string>,
  ) {}

  async live(step: Step) {
    const { world, id, holder } = this;
    const before = await this.state();
    const [person, act] = this.cast(step, before);
    const [held, restore] = [{ ...person }, world.backUp()];
    world.mail.messages.length = world.notices.length = 0;
    await world.sink.clear();
    this.trail.push(`${person.isOwner ? 'owner' : 'stranger'}: ${act} ${step.trouble ?? ''}`);

    const isDone = await ACTS[act](this.scene(person, step));
    if (isDone) this.seen.add(act);
    await this.follow(person, act, isDone);
    const after = id ? await world.stateOf(id) : undefined;
    if (holder === 'owner') await this.checkLosses(act, before!, after!);
    if (step.trouble === 'loss' && id && act !== 'emptyTable') {
      await restore();
      await this.checkHold(id, after!);
      if (holder === 'owner' && this.id === id) await this.repair(person, held, before!);
      else await this.startOver([id, this.id]);
    } else if (this.holder === 'owner') await this.checkStrangerIsOut(holder !== 'owner');
    world.clock.advance(45);
  }

  /** With her mailbox and an operator's help, the owner always gets in. */
  async end() {
    if (this.holder === 'owner') await this.checkStrangerIsOut(true);
    const scene = this.scene(this.owner);
    await ACTS.enable(scene);
    await ACTS.resetFactors(scene);
    expect(await LOGINS.mail(scene)).toBe(true);
  }

  /** Steers towards the acts that can do something in this state. */
  private cast({ act, byStranger, dice }: Step, state: State | undefined): [Person, Act] {
    const { owner, stranger, holder } = this;
    const pick = (acts: Act[]) => acts[dice % acts.length];
    if (!state) return dice < 20 ? [stranger, 'signUp'] : [owner, pick(SIGN_UPS)];
    const [, , isVerified, isDisabled] = state.user!;
    if (isDisabled && dice < 40) return [owner, 'enable'];
    if (holder === 'stranger' && dice < 36) return [stranger, pick(ADDS)];
    if (byStranger) return [stranger, pick(STRANGERS)];
    // Without verificationNeedsLogin, to follow the link of a stranger's sign-up is a stated limit.
    const isLimit = !this.asGuided && act.startsWith('verify');
    if (holder === 'stranger') return [owner, isLimit || dice < 52 ? pick(['reset', 'mail']) : act];
    if (!isVerified && dice < 24) return [owner, pick(['verifyHere', 'verifyElsewhere'])];
    return [owner, act.startsWith('remove') && factorsOf(state).length === 0 ? pick(ADDS) : act];
  }

  private async state() {
    await this.world.settle();
    return this.id ? this.world.stateOf(this.id) : undefined;
  }

  private scene(person: Person, step?: Step): Scene {
    const { world, address, id } = this;
    const dice = step?.dice ?? 1;
    let calm = dice % 2;
    const attempt = async (route: string, send: () => Promise<Answer>): Promise<Answer> => {
      const trouble = calm-- === 0 ? step?.trouble : undefined;
      const before = await this.state();
      if (trouble === 'one call') world.faults.failsIn = dice >> 2;
      if (trouble === 'store' || trouble === 'directory') world.faults.down = trouble;
      const answer = await send().finally(() =>
        Object.assign(world.faults, { down: undefined, failsIn: undefined }),
      );
      const after = await this.state();
      this.trail.push(`  ${route}: ${answer.status} ${answer.body.errorCode ?? ''}`);
      expect(answer.status).not.toBe(500);
      // An act of several writes may be cut short by an outage that begins in its middle.
      if (answer.status >= 400 && trouble !== 'one call') expect(after).toEqual(before);
      if (FIRST_STEPS.includes(route) && answer.body.access_token && answer.body.user.id === id)
        expect(factorsOf(after)).toEqual([]);
      if (answer.status !== 503) return answer;
      this.seen.add(`503 by ${trouble}`);
      expect(trouble).toBeDefined();
      return attempt(route, send);
    };
    const send: Scene['send'] = (route, body = {}, token) => {
      const [path, method = 'post'] = route.split(' ').reverse();
      return attempt(route, async () =>
        world
          .send(method.toLowerCase() as 'post', `/auth/${path}`, token)
          .send(method === 'post' ? body : undefined),
      );
    };
    const operate: Scene['operate'] = async (work) => {
      const call = () =>
        work().then(
          () => ({ status: 204, body: {} }),
          (error) => ({ status: error.status ?? 500, body: {} }),
        );
      return (await attempt('operator', call)).status === 204;
    };
    return { world, person, address, id, dice, send, operate };
  }

  /** Works out which account has the address now, and whose it is. */
  private async follow(person: Person, act: Act, isDone: boolean) {
    const { accounts, settle } = this.world;
    await settle();
    const moved = this.id && (await accounts.findById(this.id));
    if (moved) this.address = moved.email!;
    const found = await accounts.find(this.address);
    const isNew = found?.id !== this.id;
    this.id = found?.id;
    if (!found) this.holder = undefined;
    else if (isNew) this.holder = person.isOwner ? 'owner' : 'stranger';
    else if (person.isOwner && (found.emailVerified || (isDone && act === 'reset')))
      this.holder = 'owner';
    if (found && isNew)
      await this.checkInheritsNothing(person.isOwner ? this.stranger : this.owner);
  }

  private async checkInheritsNothing(other: Person) {
    expect(factorsOf(await this.state())).toEqual([]);
    if (other.token) await this.world.get('/auth/me', other.token).expect(401);
  }

  private async checkLosses(act: Act, before: State, after: State) {
    const lost = before.credentials.filter((name) => !after.credentials.includes(name));
    if (lost.length === 0 || ASKS_FOR_LOSS.includes(act)) return;
    this.seen.add('told of a loss');
    const events = await this.world.sink.events();
    expect(
      events.filter(
        ({ type, credential }) =>
          /^(factor|credential)\.removed/.test(type) &&
          !/password|recovery/.test(String(credential)),
      ),
    ).toHaveLength(lost.length);
    expect(this.world.notices.map(({ email }) => email)).toContain(this.address);
    // Else only an account that was never shown to be hers loses anything.
    if (act !== 'resetFactors') expect(this.asGuided).toBe(false);
    if (act !== 'resetFactors')
      expect(before.user![2] === false || this.trail.some((line) => line.includes('verify'))).toBe(
        true,
      );
  }

  private async checkStrangerIsOut(tryAll: boolean) {
    const { world, stranger, id } = this;
    if (tryAll) {
      const scene = this.scene(stranger);
      const send: Scene['send'] = async (...args) => {
        const answer = await scene.send(...args);
        if (args[0] !== 'passkeys/login/options') expect(answer.body.challenge).toBeUndefined();
        return answer;
      };
      for (const way of ['password', 'passkey', 'social'] as const)
        await LOGINS[way]({ ...scene, send });
      if (stranger.devices.length > 0 || stranger.secret)
        this.seen.add('a stranger with a factor is put out');
    }
    if (stranger.token) expect((await world.get('/auth/me', stranger.token)).body.id).not.toBe(id);
  }

  /** What was acknowledged is in the store, or the account is shut. */
  private async checkHold(id: string, promised: State) {
    const { world } = this;
    await world.settle();
    const now = await world.stateOf(id);
    const promises = (state: State) => [
      state.user?.[1],
      state.user?.[3] || now.user?.[3],
      factorsOf(state),
      state.codes,
      now.credentials.filter((name) => !state.credentials.includes(name)),
    ];
    if (JSON.stringify(promises(now)) === JSON.stringify(promises(promised))) return;
    this.seen.add('held');
    expect(await world.sink.events('alert.store_data_lost')).not.toEqual([]);
    await expect(world.accounts.signIn(id)).rejects.toMatchObject({
      code: expect.stringMatching(/invalid_credentials|account_disabled|forbidden/),
    });
    expect((await world.get('/auth/me', this.owner.token)).status).toBe(401);
  }

  /** The operator releases the account, and the owner goes back to what she had. */
  private async repair(person: Person, held: Person, before: State) {
    await this.world.accounts.release(this.id!);
    const { user } = await this.world.stateOf(this.id!);
    Object.assign(person, held, user?.[1] !== before.user?.[1] && { password: person.password });
    this.address = user![0] as string;
  }

  private async startOver(ids: (string | undefined)[]) {
    const { accounts } = this.world;
    await this.world.settle();
    for (const id of ids) if (id && (await accounts.findById(id))) await accounts.delete(id);
    this.id = this.holder = undefined;
    this.stranger = { ...newPerson(false), token: this.stranger.token };
  }
}

const seen = new Set<string>();

test.each([
  { ownUsers: false, asGuided: true },
  { ownUsers: false, asGuided: false },
  { ownUsers: true, asGuided: true },
  { ownUsers: true, asGuided: false },
])(
  'an account keeps its promises through a life: %j',
  async (how) => {
    const lives = fc.noBias(fc.array(step, { minLength: 20, maxLength: 20 }));
    await fc.assert(
      fc.asyncProperty(lives, async (steps) => {
        const world = await startWorld(provider, how);
        const life = new Life(world, how.asGuided, seen);
        try {
          for (const next of steps) await life.live(next);
          await life.end();
        } catch (error: any) {
          throw new Error(`${life.trail.join('\n')}\n${error.stack}`, { cause: error });
        } finally {
          await world.close();
        }
      }),
      {
        numRuns: LIVES,
        endOnFailure: true,
        seed: fc.readConfigureGlobal().seed! + Number(how.ownUsers) * 2 + Number(how.asGuided),
      },
    );
  },
  LIVES * 30_000,
);

test('those lives went through every act and every kind of trouble', () => {
  const troubles = [
    'held',
    'told of a loss',
    'a stranger with a factor is put out',
    '503 by store',
    '503 by directory',
    '503 by one call',
  ];
  expect([...Object.keys(ACTS), ...troubles].filter((name) => !seen.has(name))).toEqual([]);
});
