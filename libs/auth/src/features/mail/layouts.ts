import type { MailLayoutParts } from './mail.options.js';

const ENTITIES: Record<string, string> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  "'": '&#39;',
};

const escape = (text: string): string => text.replace(/[&<>"']/g, (sign) => ENTITIES[sign] ?? '');

export function escaped(parts: MailLayoutParts): MailLayoutParts {
  return {
    purpose: parts.purpose,
    appName: escape(parts.appName),
    subject: escape(parts.subject),
    heading: escape(parts.heading),
    paragraphs: parts.paragraphs.map(escape),
    button: escape(parts.button),
    link: parts.link && escape(parts.link),
    codeLabel: escape(parts.codeLabel),
    code: parts.code && escape(parts.code),
    footer: escape(parts.footer),
    lang: escape(parts.lang),
  };
}

export function textLayout(parts: MailLayoutParts): string {
  const { heading, paragraphs, button, link, codeLabel, code, footer, appName } = parts;
  const blocks = [
    heading,
    ...paragraphs,
    link && `${button}:\n${link}`,
    code && `${codeLabel} ${code}`,
    footer,
    appName,
  ];
  return `${blocks.filter(Boolean).join('\n\n')}\n`;
}

const FONT = "font-family:-apple-system,'Segoe UI',Roboto,Helvetica,Arial,sans-serif";
const TABLE = 'role="presentation" cellpadding="0" cellspacing="0" border="0"';

const paragraph = (html: string, style = ''): string =>
  `<p style="margin:0 0 16px;${style}">${html}</p>`;

const buttonTo = (link: string, label: string): string => `
<table ${TABLE} style="margin:24px 0 16px"><tr><td style="background:#18181b;border-radius:6px;padding:12px 24px">
<a href="${link}" style="display:block;color:#ffffff;font-weight:600;text-decoration:none">${label}</a>
</td></tr></table>
${paragraph(link, 'font-size:13px;color:#52525b;word-break:break-all')}`;

const codeBox = (code: string, label: string): string =>
  paragraph(label) +
  paragraph(code, 'font:600 28px/1.2 Menlo,Consolas,monospace;letter-spacing:6px');

/** Takes `escaped` parts. Tables and inline styles are what mail clients agree on. It loads nothing. */
export function htmlLayout(parts: MailLayoutParts): string {
  const { appName, subject, heading, paragraphs, button, link, codeLabel, code, footer } = parts;
  return `<!doctype html>
<html lang="${parts.lang}">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<title>${subject}</title>
</head>
<body style="margin:0;background:#f4f4f5">
<table ${TABLE} width="100%" style="background:#f4f4f5"><tr><td align="center" style="padding:32px 16px">
<table ${TABLE} width="100%" style="max-width:520px;${FONT};font-size:16px;line-height:1.5;color:#18181b">
<tr><td dir="auto" style="padding:0 4px 16px;font-size:18px;font-weight:700">${appName}</td></tr>
<tr><td dir="auto" style="background:#ffffff;border:1px solid #e4e4e7;border-radius:8px;padding:28px 28px 12px;word-break:break-word">
<h1 style="margin:0 0 16px;font-size:22px;line-height:1.3">${heading}</h1>
${paragraphs.map((text) => paragraph(text)).join('\n')}
${link ? buttonTo(link, button) : ''}
${code ? codeBox(code, codeLabel) : ''}
</td></tr>
<tr><td dir="auto" style="padding:16px 4px 0;font-size:14px;color:#52525b">${footer}</td></tr>
</table>
</td></tr></table>
</body>
</html>
`;
}
