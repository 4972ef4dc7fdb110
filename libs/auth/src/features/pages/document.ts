import type { Language } from './languages.js';
import type { PageData } from './page-data.js';

interface Parts {
  data: PageData;
  language: Language;
  nonce: string;
  scriptUrl: string;
  styleUrl: string;
}

const escaped = (text: string): string =>
  text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

/** The HTML of every page. The script draws the rest from `data`. */
export function documentOf({ data, language, nonce, scriptUrl, styleUrl }: Parts): string {
  const needsScript = data.texts.needsScript.replaceAll('{appName}', () => data.appName);
  // Without "<", nothing in it can end the element.
  const json = JSON.stringify(data).replaceAll('<', '\\u003c');
  return `<!doctype html>
<html lang="${escaped(language.tag)}" dir="${language.direction}">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>${escaped(data.appName)}</title>
<link rel="icon" href="${escaped(data.logo ?? 'data:,')}">
<link rel="stylesheet" nonce="${nonce}" href="${escaped(styleUrl)}">
<script type="application/json" id="page-data">${json}</script>
<script type="module" nonce="${nonce}" src="${escaped(scriptUrl)}"></script>
</head>
<body>
<noscript>${escaped(needsScript)}</noscript>
</body>
</html>
`;
}
