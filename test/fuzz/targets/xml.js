// A sound document is read as it was written. Whatever else is accepted, fast-xml-parser reads in the same way.
import assert from "node:assert/strict";
import { XMLParser } from "fast-xml-parser";
import { S3Error } from "../../../dist/gateway/s3/errors.js";
import { parseXml } from "../../../dist/gateway/s3/xml-reader.js";

/** As written, and as meant. */
const TEXTS = [
  ...["key", " ", "é", "\u{1f600}", "\x01", "\t\n", '"', "'", ">"].map((text) => [text, text]),
  ["\r\n", "\n"],
  ["&amp;lt;", "&lt;"],
  ["&#13;&#x0;&#x1F600;", "\r\0\u{1f600}"],
  ["&quot;&apos;&gt;", "\"'>"],
  ["<![CDATA[<a>&amp;]]>", "<a>&amp;"],
  ["<!-- <a> -->", ""],
];
const ATTRIBUTES = ["", "", " ", ' xmlns="http://s3.amazonaws.com/doc/2006-03-01/"', "\n a = 'x>' b=\"/\" "];
const PROLOGS = ["", "\ufeff", '<?xml version="1.0" encoding="UTF-8"?>\n', "<!-- c -->\r\n"];
const WORDS = ["<", ">", "/", "&", ";", "<a>", "</a>", "<a/>", "<![CDATA[", "]]>", "<!--", "-->", "<!DOCTYPE a>", "&#xd800;"];
const NAMED = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

const parser = new XMLParser({
  preserveOrder: true,
  processEntities: false,
  parseTagValue: false,
  trimValues: false,
  ignoreDeclaration: true,
  ignorePiTags: true,
  cdataPropName: "#cdata",
});

function generate(dice, name, depth) {
  const children = dice.some(2 * depth, () => generate(dice, dice.pick(["Object", "Key", "a"]), depth - 1));
  const texts = children.length > 0 ? [] : dice.some(3, () => dice.pick(TEXTS));
  const tag = dice.oneIn(6) ? `s3:${name}` : name;
  const content = children.map(({ xml }) => xml).join(dice.pick(["", "\n  "])) + texts.map(([written]) => written).join("");
  const start = `<${tag}${dice.pick(ATTRIBUTES)}`;
  return {
    xml: content === "" && dice.oneIn(2) ? `${start}/>` : `${start}>${content}</${tag}>`,
    element: { name, text: texts.map(([, meant]) => meant).join(""), children: children.map(({ element }) => element) },
  };
}

function theirElement(tag, nodes) {
  const element = { name: tag.slice(tag.indexOf(":") + 1), text: "", children: [] };
  const resolve = (_, name) => NAMED[name] ?? String.fromCodePoint(Number(`0${name.slice(1)}`));
  for (const [kind, content] of nodes.map((node) => Object.entries(node)[0])) {
    if (kind === "#text") element.text += content.replace(/&([^;]*);/g, resolve);
    else if (kind === "#cdata") element.text += content[0]?.["#text"] ?? "";
    else element.children.push(theirElement(kind, content));
  }
  return element;
}

/** Text beside children means nothing in S3, and the two decode names beyond ASCII differently. */
function shapeOf({ name, text, children }) {
  return [name.replace(/[^!-~].*/s, ""), children.length > 0 ? children.map(shapeOf) : text];
}

export default async function (dice) {
  const { xml, element } = generate(dice, "Delete", 2);
  const sound = Buffer.from(dice.pick(PROLOGS) + xml + dice.pick(["", "\n"]));
  const isIntact = dice.oneIn(5);
  const bytes = isIntact ? sound : dice.mutated(sound, WORDS);
  const entries = [];
  try {
    await parseXml(bytes, "Delete", (entry) => entries.push(entry));
  } catch (error) {
    if (isIntact || !(error instanceof S3Error)) throw error;
    return false;
  }
  // That library looks for quotes inside a declaration, where XML gives them no meaning.
  const text = bytes.toString().replace(/^\ufeff?<\?.*?\?>/s, "");
  const [root, ...others] = isIntact ? [element] : theirElement("", parser.parse(text)).children;
  assert.deepEqual([root.name, others, entries.map(shapeOf)], ["Delete", [], root.children.map(shapeOf)], JSON.stringify(text));
  return true;
}
