import { hasPages } from './site.js';

/** In this checkout `npx nest-gatehouse` would build the library again first, in silence. */
export function whatToTry(page: string, api: string): string {
  const mcp = hasPages()
    ? `\nTo let an AI client read your notes, give it ${page}/mcp as an MCP server.`
    : '';
  return `
Open ${page} and sign up. Mail is printed here. OpenAPI is at ${page}/docs.${mcp}

For the users page and the live audit trail, make an admin and log in:

  node dist/esm/cli/main.js create-admin --email admin@example.com

To try the API with curl:

  curl ${api}/notes          # 401 token_missing
  TOKEN=$(curl -s ${api}/auth/register -H 'content-type: application/json' \\
    -d '{"email":"ann@example.com","password":"a long walk by the river"}' | node -p 'JSON.parse(fs.readFileSync(0)).access_token')
  curl ${api}/notes -H "authorization: Bearer $TOKEN" -H 'content-type: application/json' -d '{"text":"Hello"}'
`;
}
