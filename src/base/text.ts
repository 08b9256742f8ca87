import { isUtf8 } from "node:buffer";

// In ASCII order, so that numbers of equal width compare as text.
const DIGITS = "-0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz";

export function toDigits(value: number, width: number): string {
  let text = "";
  for (let rest = value; text.length < width; rest = Math.floor(rest / 64)) text = DIGITS[rest % 64] + text;
  return text;
}

export function fromDigits(text: string): number {
  let value = 0;
  for (const digit of text) value = value * 64 + DIGITS.indexOf(digit);
  return value;
}

/** Six random bits for each character. */
export function randomId(random: () => number, length: number): string {
  let id = "";
  while (id.length < length) id += toDigits(Math.floor(random() * 2 ** 30), Math.min(5, length - id.length));
  return id;
}

/** Orders well-formed strings as their UTF-8 bytes order, which `<` does not do beyond U+FFFF. */
export function compareUtf8(a: string, b: string): number {
  const shared = Math.min(a.length, b.length);
  let at = 0;
  while (at < shared && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return at === shared ? a.length - b.length : (a.codePointAt(at) as number) - (b.codePointAt(at) as number);
}

/** A user's text for a message: in quotes, with control characters escaped, and not too long. */
export function quote(text: string): string {
  return quoteWhole(shorten(text));
}

/** A user's text, cut to a length that an answer may repeat. */
export function shorten(text: string, lengthMax = 200): string {
  return text.length > lengthMax ? `${text.slice(0, lengthMax)}…` : text;
}

/** As `quoteWhole`. If the bytes are not UTF-8, those beyond ASCII are shown as `\xe9` and the like. */
export function quoteBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return quoteWhole(bytes.toString());
  return JSON.stringify(bytes.toString("latin1")).replace(/[\x7f-\xff]/g, (char) => `\\x${char.charCodeAt(0).toString(16)}`);
}

/** As `quote`, for a key or path that its reader must be able to find. */
export function quoteWhole(text: string): string {
  return JSON.stringify(text).replace(/[\u007f-\u009f]/g, (char) => `\\u00${char.charCodeAt(0).toString(16)}`);
}
