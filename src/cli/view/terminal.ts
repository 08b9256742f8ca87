// What is drawn only on a terminal: colour, and lines that are redrawn in place.

import { styleText } from "node:util";
import { cut } from "./width.js";

const REDRAW_MS = 100;
const [WRAP_OFF, WRAP_ON, ERASE_BELOW] = ["\x1b[?7l", "\x1b[?7h", "\x1b[J"];

let drawn: { stream: NodeJS.WriteStream; lines: number } | undefined;

export function isTerminal(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY && process.env.TERM !== "dumb";
}

/** Without the last column: a terminal overwrites that with whatever follows. */
export function widthOf(stream: NodeJS.WriteStream): number {
  return Math.max(1, (stream.columns || 80) - 1);
}

/** For standard output. */
export function styled(style: "bold" | "green" | "yellow" | "red", text: string): string {
  return process.stdout.isTTY && process.stdout.hasColors() ? styleText(style, text) : text;
}

export function bar(share: number, width = 24): string {
  const filled = Math.round(Math.min(1, share || 0) * width);
  return "█".repeat(filled) + "░".repeat(width - filled);
}

function erasure(): string {
  return drawn ? `\r${drawn.lines > 1 ? `\x1b[${drawn.lines - 1}A` : ""}${ERASE_BELOW}` : "";
}

/** Replaces the lines drawn last. They are cut to the screen, or else they could not be erased. */
export function redraw(stream: NodeJS.WriteStream, lines: string[]): void {
  const shown = lines.slice(0, Math.max(1, (stream.rows || 24) - 1)).map((line) => cut(line, widthOf(stream)));
  stream.write(`${erasure()}${WRAP_OFF}${shown.join("\n")}${WRAP_ON}`);
  drawn = { stream, lines: shown.length };
}

/** Makes room for a line that stays. */
export function eraseDrawn(): void {
  drawn?.stream.write(erasure());
  drawn = undefined;
}

/** While the task runs, keeps `render`'s lines on standard error, if that is a terminal. */
export async function showing<T>(render: () => string | string[], task: () => Promise<T>): Promise<T> {
  if (!isTerminal(process.stderr)) return task();
  const timer = setInterval(() => redraw(process.stderr, [render()].flat()), REDRAW_MS);
  try {
    return await task();
  } finally {
    clearInterval(timer);
    eraseDrawn();
  }
}
