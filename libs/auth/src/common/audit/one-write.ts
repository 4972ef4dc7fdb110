/**
 * Runs `print`, which must be synchronous, and passes on as one write the text that it writes to
 * standard output. Nest's logger makes a system call for each line, and that costs more than the line.
 */
export function inOneWrite(print: () => void): void {
  const { stdout } = process;
  const own = Object.getOwnPropertyDescriptor(stdout, 'write');
  const write = stdout.write.bind(stdout) as (...args: unknown[]) => boolean;
  let text = '';
  const flush = (): void => {
    const whole = text;
    text = '';
    if (whole !== '') write(whole);
  };
  stdout.write = (...args: unknown[]): boolean => {
    const [chunk] = args;
    if (args.length > 1 || typeof chunk !== 'string') return (flush(), write(...args));
    // Up to this size, a write to a pipe is not mixed with those of other processes (POSIX, PIPE_BUF).
    if (text.length + chunk.length > 4096) flush();
    text += chunk;
    return true;
  };
  try {
    print();
  } finally {
    if (own) Object.defineProperty(stdout, 'write', own);
    else Reflect.deleteProperty(stdout, 'write');
    flush();
  }
}
