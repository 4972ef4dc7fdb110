import { addressCard, deletionCard, passwordCard } from './account.js';
import { apiKeysCard } from './api-keys.js';
import { auth, can, social } from './api.js';
import { auditCard } from './audit.js';
import { closeDialogs } from './dialog.js';
import { $, card, element, group, report, say } from './dom.js';
import { linkedAccountsCard } from './linked-accounts.js';
import { takeMailLink } from './mail-links.js';
import { notes } from './notes.js';
import { passkeysCard } from './passkeys.js';
import { logOut, sessionsCard } from './sessions.js';
import { signInPage } from './sign-in.js';
import { withFactor } from './step-up.js';
import { totpCard } from './totp.js';
import { usersPage } from './users.js';
import { explainRefusal } from './verify-first.js';

const main = document.querySelector('main');
/** Ends when the page or the user changes, and with it whatever was being loaded. */
let visit = new AbortController();
let shownFor;

const isAdmin = (user) => user.roles.includes('admin');

async function notesPage(signal, user) {
  const [own, sessions] = await Promise.all([notes(), sessionsCard()]);
  const cards = [card('Your notes', ...own), sessions, isAdmin(user) && auditCard(signal)];
  return element('div', { id: 'home', className: 'cards' }, ...cards);
}

async function securityPage() {
  const column = async (...cards) => group('stack', ...(await Promise.all(cards)));
  const columns = await Promise.all([
    column(addressCard(), passwordCard(), passkeysCard(), can.totp && totpCard()),
    column(can.social && linkedAccountsCard(), apiKeysCard(), sessionsCard(), deletionCard()),
  ]);
  return group('cards', ...columns);
}

function pagesOf(user) {
  if (!user) return {};
  return {
    '#notes': notesPage,
    '#security': securityPage,
    ...(isAdmin(user) && { '#users': usersPage }),
  };
}

async function show() {
  const { user } = auth.getState();
  shownFor = user?.id;
  visit.abort();
  const { signal } = (visit = new AbortController());
  const pages = pagesOf(user);
  const hash = location.hash in pages ? location.hash : '#notes';
  for (const link of document.querySelectorAll('nav a[href^="#"]')) {
    link.hidden = !(link.hash in pages);
    link.ariaCurrent = link.hash === hash ? 'page' : null;
  }
  $('logout').hidden = !user;
  main.replaceChildren();
  try {
    const page = await (pages[hash] ?? signInPage)(signal, user);
    if (signal.aborted) return;
    main.replaceChildren(page);
    if (!document.querySelector('dialog[open]')) main.focus({ preventScroll: true });
  } catch (error) {
    if (!signal.aborted) report(error);
  }
}

function showAfresh() {
  closeDialogs();
  say('');
  return show();
}

async function navigate() {
  const useMailLink = takeMailLink();
  await showAfresh();
  await useMailLink?.().then(show, report);
}

/** Settles once a provider's answer, if the page's address holds one, is redeemed. */
const returning = can.social ? social.finish() : Promise.resolve();
const returnTo = await returning.then(
  (result) => result?.returnTo,
  (error) => error.body?.returnTo,
);
if (returnTo) history.replaceState(null, '', returnTo);
const failure = await auth.ready().then(
  () => undefined,
  (error) => error,
);

$('logout').onclick = logOut;
addEventListener('hashchange', navigate);
auth.subscribe(({ user }) => user?.id === shownFor || showAfresh());
await navigate();
if (failure) report(failure);
await withFactor(returning).catch(explainRefusal).catch(report);
