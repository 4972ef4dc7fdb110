const RUNS = [
  'abcdefghijklmnopqrstuvwxyz',
  '01234567890123456789',
  'qwertyuiopasdfghjklzxcvbnm',
  'qwertzuiopasdfghjklyxcvbnm',
  'azertyuiopqsdfghjklmwxcvbn',
  '1qaz2wsx3edc4rfv5tgb6yhn7ujm',
  'qazwsxedcrfvtgbyhnujm',
  '1q2w3e4r5t6y7u8i9o0p',
  '!@#$%^&*()',
].flatMap((run) => [run, [...run].reverse().join('')]);
const WORDS = 'password passw0rd p@ssword p@ssw0rd letmein welcome iloveyou changeme secret admin';
const SHORTEST_PIECE = 3;
const LONGEST_PIECE = 64;
const MIN_PIECES = 7;

/**
 * Whether a guesser could put it together from a few pieces. A piece is a run of the alphabet or a
 * keyboard, a stock word, part of the address, a repeat of what came before, or else one character.
 */
export function isObvious(password: string, email?: string | null): boolean {
  const text = password.toLowerCase();
  const known = [...RUNS, email?.toLowerCase() ?? ''];
  const words = WORDS.split(' ');
  const isPiece = (at: number, length: number): boolean => {
    const piece = text.slice(at, at + length);
    return (
      text.indexOf(piece) < at ||
      words.includes(piece) ||
      known.some((source) => source.includes(piece))
    );
  };
  let at = 0;
  for (let pieces = 1; pieces < MIN_PIECES; pieces++) {
    let length = Math.min(LONGEST_PIECE, text.length - at);
    while (length >= SHORTEST_PIECE && !isPiece(at, length)) length--;
    at += length >= SHORTEST_PIECE ? length : 1;
    if (at >= text.length) return true;
  }
  // A long repeat takes many pieces.
  return (
    (text + text).indexOf(text, 1) < text.length / 2 &&
    isObvious(text.slice(0, text.length >> 1), email)
  );
}
