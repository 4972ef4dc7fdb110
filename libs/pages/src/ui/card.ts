// The layout of every page that is not in the shell.
import { cancelled } from '../errors.js';
import { site, t } from '../site.js';
import { button } from './buttons.js';
import { element, group, link } from './dom.js';
import { type Ask, focusIn, type Screen, screenParts, setTitle, type Step } from './screen.js';

export function brand(): HTMLElement {
  const { logo, appName, home } = site;
  const node = link(home, logo ? element('img', { src: logo, alt: appName }) : appName);
  node.className = 'brand';
  return node;
}

function mount(main: HTMLElement): void {
  document.querySelector('main')?.remove();
  document.body.prepend(main);
  setTitle(main.querySelector('h1')?.textContent ?? '');
  focusIn(main);
}

export function showCard(screen: Screen): void {
  const { termsUrl, privacyUrl } = site;
  const { footer = [] } = screen;
  const card = group(
    'card',
    group('content', ...screenParts(screen, 'h1')),
    footer.some(Boolean) && group('footer', ...footer),
  );
  const legal = [
    termsUrl && link(termsUrl, t('terms')),
    privacyUrl && link(privacyUrl, t('privacy')),
  ];
  mount(element('main', { class: 'centered' }, brand(), card, group('legal', ...legal)));
}

/** A screen that is done stays until the next one, or the next page, takes its place. */
export const askInCard: Ask = <T>(build: (step: Step<T>) => Screen) =>
  new Promise<T>((done, reject) => {
    const before = document.querySelector('main');
    function fail(error: unknown): void {
      if (before) mount(before);
      reject(error instanceof Error ? error : new Error(String(error)));
    }
    const back = button(t('back'), () => fail(cancelled()), 'plain');
    const show = (screen: Screen): void => showCard({ footer: [back], ...screen });
    show(build({ done, fail, show }));
  });
