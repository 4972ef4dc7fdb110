import { cancelled } from '../errors.js';
import { t } from '../site.js';
import { button, submit } from './buttons.js';
import { type Child, element, group, present } from './dom.js';
import { form } from './form.js';
import { icon } from './icons.js';
import { type Ask, focusIn, type Screen, screenParts, type Step } from './screen.js';

export const askInDialog: Ask = <T>(build: (step: Step<T>) => Screen) =>
  new Promise<T>((resolve, reject) => {
    const dialog = element('dialog');
    const ending =
      <Value>(settle: (value: Value) => void) =>
      (value: Value): void => {
        dialog.close();
        dialog.remove();
        settle(value);
      };
    const [done, fail] = [ending<T>(resolve), ending<unknown>(reject)];
    const close = element(
      'button',
      { type: 'button', class: 'icon-button close', 'aria-label': t('close') },
      icon('close'),
    );
    close.onclick = dialog.onclose = () => fail(cancelled());
    function show(screen: Screen): void {
      dialog.replaceChildren(...present([...screenParts(screen, 'h2'), close]));
      dialog.setAttribute('aria-labelledby', dialog.querySelector('h2')?.id ?? '');
      if (!dialog.open) dialog.showModal();
      focusIn(dialog);
    }
    document.body.append(dialog);
    show(build({ done, fail, show }));
  });

/** The last line of a dialog's form. */
export const actions = ({ fail }: Pick<Step<never>, 'fail'>, main: Child): HTMLElement =>
  group(
    'actions',
    button(t('cancel'), () => fail(cancelled())),
    main,
  );

/** Asks before `action`, which cannot be undone. */
export function confirm<T>(
  { title, lead, label }: { title: string; lead: string; label: string },
  action: () => Promise<T>,
): Promise<T> {
  return askInDialog<T>((step) => ({
    title,
    lead,
    body: [form(() => action().then(step.done), actions(step, submit(label, 'danger')))],
  }));
}
