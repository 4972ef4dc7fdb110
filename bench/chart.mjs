/** Bars of each contender's share of the unguarded rate, one group per adapter. */
export function chart(groups) {
  const [left, width, row] = [190, 380, 22];
  const parts = [];
  let y = 30;
  for (const [adapter, shares] of Object.entries(groups)) {
    parts.push(`<text x="12" y="${(y += row)}" font-weight="bold">${adapter}</text>`);
    for (const [name, share] of Object.entries(shares)) {
      const length = Math.round(share * width);
      y += row;
      parts.push(
        `<text x="${left - 8}" y="${y}" text-anchor="end">${name}</text>`,
        `<rect x="${left}" y="${y - 13}" width="${length}" height="16" rx="2" fill="${name.startsWith('gatehouse') ? '#2355c7' : '#aab3c2'}"/>`,
        `<text x="${left + length + 6}" y="${y}">${share.toFixed(2)}</text>`,
      );
    }
  }
  const title = 'Requests served, as a share of no authentication (HS256, 1,000 live tokens)';
  return `<svg xmlns="http://www.w3.org/2000/svg" width="630" height="${y + 16}" font-family="sans-serif" font-size="13" fill="#1b2230" role="img">
<title>${title}</title>
<rect width="100%" height="100%" fill="#fff"/>
<text x="12" y="24">${title}</text>
${parts.join('\n')}
</svg>
`;
}
