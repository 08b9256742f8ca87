import { invalid } from "../../base/errors.js";
import { printable } from "./output.js";

/** What bytes that are not UTF-8 decode to. Text in Latin-1 has a few. */
const NOT_TEXT = /\ufffd/g;
/** A range may start inside a character. */
const CUT_BYTES_MAX = 3;
const NOT_TEXT_SHARE_MAX = 0.1;

/** Stored bytes for a terminal: text, with its control characters escaped. Throws at the first chunk that is binary. */
export async function* asTerminalText(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  for await (const chunk of chunks) {
    const text = decoder.decode(chunk, { stream: true });
    if (chunk.includes(0) || (text.match(NOT_TEXT)?.length ?? 0) > CUT_BYTES_MAX + NOT_TEXT_SHARE_MAX * chunk.length)
      throw invalid("the data is binary, and would garble the terminal; name a file to write it to, or add a pipe such as | xxd");
    yield printable(text, "\t\n\r");
  }
  yield decoder.decode();
}
