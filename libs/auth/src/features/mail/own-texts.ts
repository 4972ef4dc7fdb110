import type { OptionReader } from '../kit/feature.js';
import { callApp, isRecord, quote, unavailable } from '../kit/helpers.js';
import type { MailDetails, MailOptions, MailText } from './mail.options.js';
import { PURPOSES } from './standard-texts.js';

export type OwnTexts = NonNullable<MailOptions['texts']>;

const OPTION = 'mail({ texts })';
const STRINGS = ['subject', 'heading', 'button', 'codeLabel', 'footer', 'lang'];
const SHAPE = `an object with any of the strings ${STRINGS.join(', ')} and the list paragraphs`;

const isString = (value: unknown): boolean => typeof value === 'string';

function isText(value: unknown): value is Partial<MailText> {
  const fits = ([name, part]: [string, unknown]): boolean =>
    name === 'paragraphs'
      ? Array.isArray(part) && part.every(isString)
      : STRINGS.includes(name) && isString(part);
  return isRecord(value) && Object.entries(value).every(fits);
}

export function readTexts(given: unknown, reader: OptionReader): OwnTexts {
  if (!isRecord(given)) {
    if (given !== undefined)
      reader.problem(OPTION, 'must be an object, with purposes as its keys.');
    return {};
  }
  for (const [purpose, text] of Object.entries(given))
    if (!PURPOSES.includes(purpose))
      reader.problem(OPTION, `has no ${quote(purpose)}, only ${PURPOSES.join(', ')}.`);
    else if (typeof text !== 'function' && !isText(text))
      reader.problem(OPTION, `needs for ${purpose} a function, or ${SHAPE}.`);
  return given;
}

export async function withOwnText(
  standard: MailText,
  texts: OwnTexts,
  details: MailDetails,
): Promise<MailText> {
  const own = texts[details.purpose] ?? {};
  const text: unknown =
    typeof own === 'function' ? await callApp(OPTION, () => own(details, standard)) : own;
  if (!isText(text)) throw unavailable('mail_failed', `${OPTION} did not return ${SHAPE}`);
  return { ...standard, ...text };
}
