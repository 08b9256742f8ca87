import { invalid } from "../base/errors.js";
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

/** For `-r`: `photos` stands for the keys under `photos/`, and not for `photos2`. */
export function parseFolder(text: string): Target {
  const { pool, key } = parsePrefix(text);
  return { pool, key: key === "" || key.endsWith("/") ? key : `${key}/` };
}
