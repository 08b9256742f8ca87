import { isUtf8 } from "node:buffer";
import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { lstat, mkdir, open, realpath, rename, rm, stat, writeFile, type FileHandle } from "node:fs/promises";
import { dirname, join } from "node:path";
import { Turns } from "../../base/concurrency.js";
import { invalid } from "../../base/errors.js";
import { quote, quoteBytes, quoteWhole } from "../../base/text.js";
import { errorCode } from "../../storage/files.js";
import { drained, stdout } from "../view/output.js";
import { asTerminalText } from "../view/terminal-text.js";
import { cannot } from "./trouble.js";

/** A file appears whole or not at all. A device or pipe is written as it is, since a rename would replace it. */
export type Destination = { kind: "stdout" } | { kind: "device"; path: string } | FileDestination;
/** With `among`, that gives the finished file its name. */
export type FileDestination = { kind: "file"; path: string; mode?: number; among?: Pick<WrittenFiles, "add"> };

/** The files that one command has written. A file system that ignores case or accents takes two names for one file. */
export class WrittenFiles {
  private readonly identities = new Set<string>();
  private readonly turns = new Turns();

  /** Renames, unless that would replace one of these files. */
  add(temporary: string, path: string): Promise<void> {
    return this.turns.run("", async () => {
      if (this.identities.has(await identityOf(path)))
        throw invalid(`this file system takes ${quoteWhole(path)} for the file of another key; get it alone, under another name`);
      await rename(temporary, path);
      const identity = await identityOf(path);
      if (identity) this.identities.add(identity);
    });
  }
}

/** Empty if there is no such file, or its file system does not number files. */
async function identityOf(path: string): Promise<string> {
  const stats = await lstat(path, { bigint: true }).catch(() => undefined);
  return stats?.ino ? `${stats.dev}:${stats.ino}` : "";
}

const unfinished = new Set<string>();
process.once("exit", () => unfinished.forEach((path) => rmSync(path, { force: true })));

/** Where a path that the user gave leads. In a folder, the file is named as the key ends. */
export async function destinationOf(path: string, key: string): Promise<Destination> {
  if (path === "-" || path === "/dev/stdout") return { kind: "stdout" };
  const stats = await stat(path).catch((error: unknown) =>
    errorCode(error) === "ENOENT" && !/(^|\/)$/.test(path) ? undefined : cannot("write", path)(error),
  );
  if (!stats) return { kind: "file", path };
  if (stats.isDirectory() && key.endsWith("/"))
    throw invalid(`${quote(key)} ends in no name for a file; give the file's name, or use "get -r" for the keys below it`);
  if (stats.isDirectory()) return destinationInside(path, key.slice(key.lastIndexOf("/") + 1));
  return stats.isFile() ? { kind: "file", path: await behindLink(path), mode: stats.mode } : { kind: "device", path };
}

/** As text, a real path that is not UTF-8 would be that of another file. */
async function behindLink(path: string): Promise<string> {
  const real = await realpath(path, "buffer");
  if (isUtf8(real)) return real.toString();
  if (!(await lstat(path)).isSymbolicLink()) return path;
  throw invalid(`${quote(path)} is a link to ${quoteBytes(real)}, which is not UTF-8; rename that, or write to standard output`);
}

/** The place in `root` for a key, which anyone may have chosen. Makes the folders on the way, and follows no link. */
export async function destinationInside(root: string, key: string): Promise<FileDestination> {
  const names = safeNames(key);
  const path = join(await makeFolders(root, names.slice(0, -1)), names[names.length - 1]);
  const stats = await lstat(path).catch(() => undefined);
  if (stats && !stats.isFile()) throw invalid(`${quote(path)} is in the way, and is no plain file; move it`);
  return { kind: "file", path, mode: stats?.mode };
}

export function isSafeName(name: string): boolean {
  const forbidden = process.platform === "win32" ? /[\0\\:]|[. ]$/ : /\0/;
  return !["", ".", ".."].includes(name) && !forbidden.test(name);
}

export function safeNames(key: string): string[] {
  const names = key.split("/");
  if (names.every(isSafeName)) return names;
  throw invalid("the key is no safe path inside a folder; get it alone, and give its file a name");
}

export async function makeFolders(root: string, names: string[]): Promise<string> {
  let path = root;
  for (const name of names) {
    path = join(path, name);
    await mkdir(path).catch((error: unknown) => errorCode(error) === "EEXIST" || cannot("make the folder", path)(error));
    if (!(await lstat(path)).isDirectory())
      throw invalid(`${quote(path)} is a link or a file, where a folder is needed; move it`);
  }
  return path;
}

export async function writeChunks(destination: Destination, chunks: AsyncIterable<Uint8Array>): Promise<void> {
  if (destination.kind === "file") return writeWhole(destination, (file) => writeFile(file, chunks));
  if (destination.kind === "device") return writeFile(destination.path, chunks).catch(writeTrouble(destination.path));
  for await (const chunk of process.stdout.isTTY ? asTerminalText(chunks) : chunks) if (!stdout().write(chunk)) await drained();
}

/** Whether `writeWhole` may have left a file of this name, when its process was killed. */
export function isTemporaryName(name: string): boolean {
  return /^\.strewn-[0-9a-f]{12}\.part$/.test(name);
}

/** Has `fill` write a temporary file, which takes the final name once it is complete and on disk. */
export async function writeWhole(
  { path, mode, among }: FileDestination,
  fill: (file: FileHandle) => Promise<void>,
): Promise<void> {
  const temporary = join(dirname(path), `.strewn-${randomBytes(6).toString("hex")}.part`);
  unfinished.add(temporary);
  const file = await open(temporary, "wx", mode && 0o600).catch((error: unknown) => {
    unfinished.delete(temporary);
    return cannot("write", path)(error);
  });
  try {
    await fill(file);
    if (mode) await file.chmod(mode & 0o777);
    await file.datasync();
    await file.close();
    await (among ? among.add(temporary, path) : rename(temporary, path));
  } catch (error) {
    await file.close();
    await rm(temporary, { force: true });
    writeTrouble(path)(error);
  } finally {
    unfinished.delete(temporary);
  }
}

/** Errors of the source pass as they are. */
function writeTrouble(path: string): (error: unknown) => never {
  return (error) => {
    if ((error as NodeJS.ErrnoException).syscall) cannot("write", path)(error);
    throw error;
  };
}
