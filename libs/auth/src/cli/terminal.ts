import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { isQuoted } from '../common/config/settings-reader.js';
import { decodeText } from '../common/config/text-file.js';
import { printable } from '../common/values.js';
import { bearerToken } from '../guards/extractors.js';
import { usageError } from './command.js';

const MAX_INPUT_BYTES = 256 * 1024;

/** Tokens and stored values are untrusted, and must not steer the terminal. */
export function plain(text: string): string {
  return printable(text).replace(/[^\P{Cc}\n]/gu, '\uFFFD');
}

/** For people. Standard output is kept for the result. */
export function note(text: string): void {
  process.stderr.write(`${plain(text)}\n`);
}

async function readInput(): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > MAX_INPUT_BYTES)
      throw usageError(`Standard input is larger than ${MAX_INPUT_BYTES / 1024} KiB.`);
    chunks.push(chunk);
  }
  return decodeText(Buffer.concat(chunks)).text;
}

/** One line, typed or piped. A hidden one is not echoed. */
export async function ask(question: string, hidden = false): Promise<string> {
  if (!process.stdin.isTTY) {
    if (!hidden) note(question);
    return (await readInput()).split(/\r?\n/, 1)[0] as string;
  }
  const output = hidden
    ? new Writable({ write: (_chunk, _encoding, done): void => done() })
    : process.stderr;
  const reader = createInterface({
    input: process.stdin,
    output,
    terminal: true,
    prompt: `${question} `,
  });
  if (hidden) process.stderr.write(`${question} `);
  reader.prompt();
  const answer = await new Promise<string>((resolve) =>
    reader.once('line', resolve).once('close', () => resolve('')),
  );
  reader.close();
  if (hidden) process.stderr.write('\n');
  return answer;
}

/** From the argument or, for `-` or none, standard input; as people paste it, header name and all. */
export async function readToken(argument: string | undefined): Promise<string> {
  let text = argument;
  if (text === undefined || text === '-')
    text = process.stdin.isTTY ? await ask('Token:', true) : await readInput();
  text = text.trim();
  text = (isQuoted(text) ? text.slice(1, -1) : text).replace(/^authorization:\s*/i, '');
  const token = (bearerToken(text) ?? text).replace(/\s/g, '');
  if (token === '') throw usageError('Give a token as an argument or on standard input.');
  return token;
}
