import { auth } from './api.js';
import { element } from './dom.js';

/** Server-sent events through fetch, since EventSource cannot send a bearer token. */
async function* events(path) {
  const { ok, body } = await auth.fetch(path);
  if (!ok) throw new Error('The audit trail is not available.');
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = '';
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (rest + chunk.value).split('\n');
    rest = lines.pop();
    for (const line of lines) if (line.startsWith('data: ')) yield JSON.parse(line.slice(6));
  }
}

const tableRow = (cells, className = '') =>
  element('tr', { className }, ...cells.map((text) => element('td', {}, text)));

/** The server ends the stream when the token expires or is revoked; asking again tells which. */
export async function followAudit(rows) {
  for (;;) {
    rows.replaceChildren();
    for await (const event of events('/admin/audit')) {
      const cells = [
        new Date(event.time).toLocaleTimeString(),
        event.type,
        event.subject?.slice(0, 8),
        event.path && `${event.method} ${event.path}`,
        event.reason ?? event.action,
      ];
      rows.prepend(tableRow(cells, event.outcome));
      rows.children[200]?.remove();
    }
    await new Promise((resolve) => setTimeout(resolve, 500));
  }
}
