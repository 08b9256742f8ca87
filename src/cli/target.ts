import { basename } from "node:path";
import { invalid, type StrewnError } from "../base/errors.js";
import { quote } from "../base/text.js";

export interface Target {
  pool: string;
  key: string;
}

/** POOL or POOL/PREFIX. All after the first slash is taken as it stands. */
export function parsePrefix(text: string): Target {
  const [pool, ...rest] = text.split("/");
  if (/^\w[\w.-]*$/.test(pool)) return { pool, key: rest.join("/") };
  throw invalid(`${quote(text)} does not start with a pool's name; write POOL/KEY, such as default/photo.jpg, before any file`);
}

export function parseTarget(text: string, noun = "key"): Target {
  const target = parsePrefix(text);
  if (target.key !== "") return target;
  throw invalid(
    `${quote(text)} names no ${noun}; write POOL/${noun.toUpperCase()}, such as default/${noun === "key" ? "photo.jpg" : "disk"}`,
  );
}

/** Standard input, and what a shell passes for `<(command)`. */
const NAMELESS_INPUT = /^(-|\/dev\/(stdin|null|fd\/\d+)|\/proc\/\w+\/fd\/\d+)$/;

/**
 * Where to store the file at `path`. As with `cp`, a pool alone or a key that ends in a slash is a folder, and the file's
 * name is added to it. An input without a name leaves a key that ends in a slash as it is.
 */
export function parseDestination(text: string, path: string, noun = "key"): Target {
  if (NAMELESS_INPUT.test(path)) return parseTarget(text, noun);
  const { pool, key } = parsePrefix(text);
  return { pool, key: key === "" || key.endsWith("/") ? key + basename(path) : key };
}

export function namelessInFolder(text: string): StrewnError {
  return invalid(`${quote(text)} is a folder, and the input has no name to add to it; write one after the slash`);
}

/** For `-r`: `photos` stands for the keys under `photos/`, and not for `photos2`. */
export function parseFolder(text: string): Target {
  const { pool, key } = parsePrefix(text);
  return { pool, key: key === "" || key.endsWith("/") ? key : `${key}/` };
}
