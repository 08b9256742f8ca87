import { getSystemErrorMap } from "node:util";
import { invalid, messageOf } from "../../base/errors.js";
import { quoteWhole } from "../../base/text.js";

/** A `catch` handler for a path that the user gave, which tells of that path and not of our temporary one. */
export function cannot(verb: string, path: string): (error: unknown) => never {
  return (error) => {
    const { errno, code } = error as NodeJS.ErrnoException;
    const message = `cannot ${verb} ${quoteWhole(path)}: ${getSystemErrorMap().get(errno ?? 0)?.[1] ?? messageOf(error)}`;
    const isMistake = ["ENOENT", "ENOTDIR", "EISDIR", "EACCES", "ENAMETOOLONG", "ELOOP"].includes(code ?? "");
    throw isMistake ? invalid(message) : Object.assign(new Error(message), { code });
  };
}
