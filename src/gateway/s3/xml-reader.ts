// Reads a request's XML in slices, and keeps one child of the root at a time. XML libraries either build the whole
// document in one go, or refuse the control characters that keys may have.

import { isAscii, isUtf8 } from "node:buffer";
import { setImmediate as nextTurn } from "node:timers/promises";
import { S3Error } from "./errors.js";
import { ENTITIES } from "./xml.js";

/** Twice the longest list of parts. */
const ENTRIES_MAX = 20_000;
const ELEMENTS_PER_ENTRY_MAX = 64;
const TEXT_BYTES_MAX = 64 << 10;
/** Other requests are served between slices. */
const SLICE_BYTES = 32 << 10;

// These match bytes, one to a character.
const BYTE_ORDER_MARK = "\xef\xbb\xbf";
const SPACE = "[ \\t\\r\\n]";
const NAME = "[A-Za-z_:\\x80-\\xff][\\w.:\\x80-\\xff-]{0,255}";
const ATTRIBUTE = `${SPACE}+${NAME}${SPACE}*=${SPACE}*(?:"[^"<]*"|'[^'<]*')`;
const START_TAG = new RegExp(`<(${NAME})(?:${ATTRIBUTE}){0,32}${SPACE}*(/?)>`, "y");
const END_TAG = new RegExp(`</(${NAME})${SPACE}*>`, "y");
const ENCODING = /^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']*)/;
const DECLARATION_BYTES_MAX = 1024;

export interface XmlElement {
  /** Without a namespace's prefix. */
  name: string;
  /** Only of an element without children. */
  text: string;
  children: XmlElement[];
}

export function malformedXml(why: string): S3Error {
  return new S3Error("MalformedXML", `The XML is not valid: ${why}.`);
}

/** Calls `onEntry` with each child of the root. The rest may yet be malformed, so nothing may be done until this resolves. */
export async function parseXml(bytes: Buffer, root: string, onEntry: (entry: XmlElement) => void): Promise<void> {
  if (!isUtf8(bytes)) throw malformedXml("it is not UTF-8");
  const hasMark = bytes.toString("latin1", 0, BYTE_ORDER_MARK.length) === BYTE_ORDER_MARK;
  const document = bytes.subarray(hasMark ? BYTE_ORDER_MARK.length : 0);
  const encoding = ENCODING.exec(document.toString("latin1", 0, DECLARATION_BYTES_MAX))?.[1] ?? "UTF-8";
  if (!/^utf-?8$/i.test(encoding) && !isAscii(document)) throw malformedXml("it must be UTF-8, and declare no other encoding");
  const reader = new XmlReader(document, root, onEntry);
  while (reader.readSlice()) await nextTurn();
}

class XmlReader {
  private readonly xml: string;
  private at = 0;
  /** From the root inward. */
  private readonly open: { tag: string; element: XmlElement }[] = [];
  private hasRoot = false;
  private entries = 0;
  private elementsOfEntry = 0;

  constructor(
    private readonly bytes: Buffer,
    private readonly root: string,
    private readonly onEntry: (entry: XmlElement) => void,
  ) {
    this.xml = bytes.toString("latin1");
  }

  /** Returns whether there is more. */
  readSlice(): boolean {
    for (const end = Math.min(this.at + SLICE_BYTES, this.xml.length); this.at < end;) this.readToken();
    if (this.at < this.xml.length) return true;
    if (this.open.length > 0 || !this.hasRoot) throw notWellFormed();
    return false;
  }

  private readToken(): void {
    const { xml, at } = this;
    if (xml[at] !== "<") this.readText();
    else if (xml[at + 1] === "/") this.readEndTag();
    else if (xml[at + 1] === "?") this.pass("<?", "?>");
    else if (xml[at + 1] !== "!") this.readStartTag();
    else if (xml.startsWith("<!--", at)) this.pass("<!--", "-->");
    else if (xml.startsWith("<![CDATA[", at) && this.open.length > 0) this.addText(this.decode(...this.pass("<![CDATA[", "]]>")));
    else throw xml.startsWith("<!DOCTYPE", at) ? malformedXml("it may not have a DOCTYPE") : notWellFormed();
  }

  /** Returns the bounds of what lies between the two marks. */
  private pass(opening: string, closing: string): [start: number, end: number] {
    const start = this.at + opening.length;
    const end = this.xml.indexOf(closing, start);
    if (end < 0) throw notWellFormed();
    this.at = end + closing.length;
    return [start, end];
  }

  private match(pattern: RegExp): RegExpExecArray {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.xml);
    if (!match) throw notWellFormed();
    this.at = pattern.lastIndex;
    return match;
  }

  private readStartTag(): void {
    const [, tag, slash] = this.match(START_TAG);
    const name = tag.slice(tag.indexOf(":") + 1);
    const element: XmlElement = { name, text: "", children: [] };
    const { open } = this;
    if (open.length === 0) {
      if (this.hasRoot || name !== this.root) throw malformedXml(`its root must be ${this.root}`);
      this.hasRoot = true;
    } else if (open.length === 1) {
      if (++this.entries > ENTRIES_MAX) throw malformedXml(`${this.root} has over 20,000 elements`);
      this.elementsOfEntry = 0;
    } else {
      if (++this.elementsOfEntry > ELEMENTS_PER_ENTRY_MAX)
        throw malformedXml(`an element of ${this.root} holds over ${ELEMENTS_PER_ENTRY_MAX} others`);
      open[open.length - 1].element.children.push(element);
    }
    open.push({ tag, element });
    if (slash) this.close(tag);
  }

  private readEndTag(): void {
    this.close(this.match(END_TAG)[1]);
  }

  private close(tag: string): void {
    const closed = this.open.pop();
    if (closed?.tag !== tag) throw notWellFormed();
    if (this.open.length === 1) this.onEntry(closed.element);
  }

  private readText(): void {
    const next = this.xml.indexOf("<", this.at);
    const text = this.decode(this.at, (this.at = next < 0 ? this.xml.length : next));
    if (this.open.length === 0 && /[^ \t\n]/.test(text)) throw notWellFormed();
    this.addText(text.includes("&") ? unescape(text) : text);
  }

  private decode(start: number, end: number): string {
    if (end - start > TEXT_BYTES_MAX) throw tooMuchText();
    return this.bytes.toString("utf8", start, end).replace(/\r\n?/g, "\n");
  }

  private addText(text: string): void {
    if (this.open.length < 2) return;
    const { element } = this.open[this.open.length - 1];
    if (element.children.length === 0) element.text += text;
    if (element.text.length > TEXT_BYTES_MAX) throw tooMuchText();
  }
}

function notWellFormed(): S3Error {
  return malformedXml("it is not well-formed");
}

function tooMuchText(): S3Error {
  return malformedXml("an element has over 64 KiB of text");
}

function unescape(text: string): string {
  return text.replace(/&([^;&]*)(;?)/g, (_, name: string, semicolon: string) => {
    const point = /^#(\d+|x[\da-fA-F]+)$/.test(name) ? Number(`0${name.slice(1)}`) : NaN;
    const char = point <= 0x10ffff ? String.fromCodePoint(point) : ENTITIES.get(name);
    if (!semicolon || !char?.isWellFormed()) throw malformedXml("it has an unknown entity");
    return char;
  });
}

/** Throws rather than leave out a part of it. */
export function textOf({ name, text, children }: XmlElement): string {
  if (children.length > 0) throw malformedXml(`${name} may hold only text; write < as &lt;`);
  return text;
}

/** Throws rather than choose between two such children. */
export function childText(parent: XmlElement, name: string): string | undefined {
  const [child, second] = parent.children.filter((element) => element.name === name);
  if (second) throw malformedXml(`${parent.name} may have only one ${name}`);
  return child && textOf(child);
}
