// Runs inside Jest. It notes the tests in which a check decides something: only they can miss it.
import { appendFileSync } from 'node:fs';

const noted = new Set();

globalThis.observe = (id, valueIfOff, value) => {
  // A returned value may be used whole, and a condition only by whether it holds.
  const seen = id.endsWith(':return') ? value : Boolean(value);
  if (process.env.MUTANT !== '' || seen === valueIfOff) return value;
  const { testPath, currentTestName } = globalThis[Symbol.for('$$jest-matchers-object')].state;
  const line = `${JSON.stringify([id, testPath, currentTestName])}\n`;
  if (!noted.has(line)) appendFileSync('observed.jsonl', line);
  noted.add(line);
  return value;
};
