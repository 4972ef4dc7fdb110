import { invalidRequest } from '../../common/auth-error.js';
import { isRecord, toArray } from '../../common/values.js';
import type { HttpRequest } from './messages.js';

const MAX_BYTES = 16 * 1024;

/** A posted form, whether the app's body parser made an object of it, left it as text, or is off. */
export async function formOf(request: HttpRequest): Promise<URLSearchParams> {
  const body = request.body ?? (await unparsed(request));
  const form =
    isRecord(body) && !Buffer.isBuffer(body)
      ? new URLSearchParams(Object.entries(body).flatMap(pairsOf))
      : new URLSearchParams(typeof body === 'string' || Buffer.isBuffer(body) ? String(body) : '');
  if (String(form).length > MAX_BYTES) throw tooLarge();
  return form;
}

const tooLarge = (): Error => invalidRequest(`The form is larger than ${MAX_BYTES / 1024} KiB.`);

function pairsOf([name, values]: [string, unknown]): [string, string][] {
  return toArray(values).flatMap((value) => (typeof value === 'string' ? [[name, value]] : []));
}

async function unparsed(request: HttpRequest): Promise<string> {
  const stream = request as Partial<NodeJS.ReadStream>;
  if (!stream.readable || !stream.iterator) return '';
  let text = '';
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
    text += String(chunk);
    if (text.length > MAX_BYTES) throw tooLarge();
  }
  return text;
}
