// Fits lines to a terminal's width. Colours take no room, and East Asian letters and emoji take two columns.

const COLOUR = "\x1b\\[[\\d;]*m";
const PIECES = new RegExp(`${COLOUR}|.`, "gsu");
const INVISIBLE = new RegExp(`^(${COLOUR}|\\p{M})$`, "u");
const WIDE =
  /[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff00-\uff60\u{20000}-\u{3fffd}\p{Emoji_Presentation}]/u;
const INDENT = "  ";

function piecesOf(line: string): string[] {
  return line.match(PIECES) ?? [];
}

/** How many of the pieces fit. */
function fitting(pieces: string[], width: number): number {
  let used = 0;
  const end = pieces.findIndex((piece) => (used += INVISIBLE.test(piece) ? 0 : WIDE.test(piece) ? 2 : 1) > width);
  return end < 0 ? pieces.length : end;
}

/** A line that is too long ends in "…". It keeps its colour codes, so that no colour runs on. */
export function cut(line: string, width: number): string {
  const pieces = piecesOf(line);
  if (fitting(pieces, width) === pieces.length) return line;
  const kept = pieces.splice(0, fitting(pieces, width - 1));
  return [...kept, "…", ...pieces.filter((piece) => piece.startsWith("\x1b"))].join("");
}

/** Breaks at spaces where it can, and indents the lines after the first. */
export function wrapped(line: string, width: number): string[] {
  const rest = piecesOf(line);
  const lines: string[] = [];
  for (let indent = ""; ; indent = INDENT) {
    const end = Math.max(1, fitting(rest, width - indent.length));
    if (end >= rest.length) return [...lines, indent + rest.join("")];
    const space = rest.lastIndexOf(" ", end);
    const isAtWord = space > INDENT.length;
    lines.push(indent + rest.splice(0, isAtWord ? space : end).join(""));
    if (isAtWord) rest.shift();
  }
}
