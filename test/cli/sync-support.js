import { sync } from "../../dist/cli/sync/sync.js";
import { filesIn } from "./support.js";

const endOf = (side) => (typeof side === "string" ? { kind: "folder", path: side } : { kind: "pool", prefix: "", ...side });

/** Syncs in this process. A side is a path or `{ cluster, pool, prefix }`. The totals come with `notes` and `exitCode`. */
export async function syncHere(from, to, options = {}) {
  const { write } = process.stderr;
  let notes = "";
  process.stderr.write = (text) => Boolean((notes += text));
  try {
    const totals = await sync(endOf(from), endOf(to), { json: true, signal: new AbortController().signal, ...options });
    return { ...totals, notes, exitCode: process.exitCode ?? 0 };
  } finally {
    process.stderr.write = write;
    process.exitCode = undefined;
  }
}

/** Runs `action` before the next call of a method, once. */
export function beforeNext(t, { prototype }, method, action) {
  const real = prototype[method];
  const restore = () => void (prototype[method] = real);
  t.after(restore);
  prototype[method] = async function (...args) {
    restore();
    await action(...args);
    return real.apply(this, args);
  };
}

/** As `filesIn`, without the records. */
export function dataIn(dir) {
  return Object.fromEntries(Object.entries(filesIn(dir)).filter(([name]) => !name.endsWith(".strewn-sync")));
}

/** For `scratch`. */
export function numbered(count, prefix = "") {
  return Object.fromEntries(Array.from({ length: count }, (_, number) => [`${prefix}${number}`, `file ${number}`]));
}
