// Shows what the server keeps no copy of.
import { site, t } from '../site.js';
import { button, copyButton } from '../ui/buttons.js';
import { askInDialog } from '../ui/dialog.js';
import { type Child, element, group } from '../ui/dom.js';

export const secretBox = (text: string): HTMLElement =>
  element('pre', { dir: 'ltr', translate: 'no' }, text);

/** Resolves however the dialog is closed, since what it shows exists either way. */
export async function showOnce(
  title: string,
  lead: string,
  text: string,
  more?: Child,
): Promise<void> {
  await askInDialog<void>(({ done }) => ({
    title,
    lead,
    body: [
      secretBox(text),
      group('actions', copyButton(text), more, button(t('done'), done, 'primary')),
    ],
  })).catch(() => undefined);
}

export async function showRecoveryCodes(codes: string[]): Promise<void> {
  if (codes.length === 0) return;
  const text = codes.join('\n');
  const href = URL.createObjectURL(new Blob([`${text}\n`], { type: 'text/plain' }));
  const download = `${site.appName} - ${t('recoveryCodes')}.txt`;
  const save = element('a', { href, download, class: 'button secondary' }, t('download'));
  await showOnce(t('saveCodesTitle'), t('saveCodesLead'), text, save);
  URL.revokeObjectURL(href);
}
