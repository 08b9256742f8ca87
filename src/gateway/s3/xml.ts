import { XMLParser, XMLValidator } from "fast-xml-parser";
import { S3Error } from "./errors.js";

export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';
const NAMESPACE = "http://s3.amazonaws.com/doc/2006-03-01/";
const ENTITIES = new Map(Object.entries({ amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" }));
const ESCAPES = new Map([...ENTITIES].map(([name, char]) => [char, `&${name};`]));
const TEXT = "#text";
const CDATA = "#cdata";

/** An array repeats its element, and `undefined` leaves it out. */
export interface XmlFields {
  [name: string]: string | number | boolean | undefined | XmlFields | XmlFields[];
}

export function toXml(root: string, fields: XmlFields): string {
  return `<${root}${root === "Error" ? "" : ` xmlns="${NAMESPACE}"`}>${elements(fields)}</${root}>`;
}

function elements(fields: XmlFields): string {
  let xml = "";
  for (const [name, value] of Object.entries(fields)) {
    if (value === undefined) continue;
    for (const item of Array.isArray(value) ? value : [value]) {
      xml += `<${name}>${typeof item === "object" ? elements(item) : escape(String(item))}</${name}>`;
    }
  }
  return xml;
}

function escape(text: string): string {
  return text.replace(
    /[&<>"\p{Cc}\u2028\ufffe\uffff]/gu,
    (char) => ESCAPES.get(char) ?? `&#x${char.charCodeAt(0).toString(16)};`,
  );
}

export interface XmlElement {
  name: string;
  text: string;
  children: XmlElement[];
}

type ParsedNode = Record<string, ParsedNode[] | string>;

const parser = new XMLParser({
  preserveOrder: true,
  processEntities: false,
  parseTagValue: false,
  trimValues: false,
  removeNSPrefix: true,
  ignoreDeclaration: true,
  ignorePiTags: true,
  cdataPropName: CDATA,
});

export function malformedXml(why: string): S3Error {
  return new S3Error("MalformedXML", `The XML is not valid: ${why}.`);
}

export function parseXml(xml: string, root: string): XmlElement {
  if (xml.includes("<!DOCTYPE")) throw malformedXml("it may not have a DOCTYPE");
  const encoding = /^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']*)/.exec(xml)?.[1] ?? "UTF-8";
  if (!/^utf-?8$/i.test(encoding) && /[^\0-\x7f\ufeff]/.test(xml))
    throw malformedXml("it must be UTF-8, and declare no other encoding");
  if (XMLValidator.validate(xml) !== true) throw malformedXml("it is not well-formed");
  let nodes: ParsedNode[];
  try {
    nodes = parser.parse(xml);
  } catch {
    throw malformedXml("it cannot be parsed");
  }
  const { children } = elementOf("", nodes);
  if (children.length !== 1 || children[0].name !== root) throw malformedXml(`its root must be ${root}`);
  return children[0];
}

function elementOf(name: string, nodes: ParsedNode[]): XmlElement {
  const element: XmlElement = { name, text: "", children: [] };
  for (const node of nodes) {
    const [[kind, content]] = Object.entries(node);
    if (typeof content === "string") element.text += unescape(content);
    else if (kind === CDATA) element.text += content[0]?.[TEXT] ?? "";
    else element.children.push(elementOf(kind, content));
  }
  return element;
}

/** With its entities off the parser leaves even XML's own five, and character references, as they are. */
function unescape(text: string): string {
  return text.replace(/&([^;&]*);/g, (_, name: string) => {
    const point = /^#(\d+|x[\da-fA-F]+)$/.test(name) ? Number(`0${name.slice(1)}`) : NaN;
    const char = point <= 0x10ffff ? String.fromCodePoint(point) : ENTITIES.get(name);
    if (!char?.isWellFormed()) throw malformedXml("it has an unknown entity");
    return char;
  });
}

export function childrenNamed({ children }: XmlElement, name: string): XmlElement[] {
  return children.filter((child) => child.name === name);
}

/** Throws rather than choose between two such children, or leave out a part of one. */
export function childText(parent: XmlElement, name: string): string | undefined {
  const [child, second] = childrenNamed(parent, name);
  if (second) throw malformedXml(`${parent.name} may have only one ${name}`);
  if (child?.children.length) throw malformedXml(`${name} may hold only text; write < as &lt;`);
  return child?.text;
}
