import { expect, jest, test } from '@jest/globals';
import { later } from '../../../../../test/support/tools.js';
import { inOneWrite } from './one-write.js';

test('lines keep their order and their bounds, also when printing throws', () => {
  const write = jest.spyOn(process.stdout, 'write').mockReturnValue(true);
  later(() => write.mockRestore());
  const [long, bytes] = [`${'x'.repeat(4094)}\n`, Buffer.from('c\n')];
  const print = () => {
    for (const chunk of ['a\n', 'b\n', bytes, 'd\n', long]) process.stdout.write(chunk);
    throw new Error('full');
  };
  expect(() => inOneWrite(print)).toThrow('full');
  expect(write.mock.calls.flat()).toEqual(['a\nb\n', bytes, 'd\n', long]);
  expect(process.stdout.write).toBe(write);
});
