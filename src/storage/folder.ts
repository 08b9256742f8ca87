import { randomUUID } from "node:crypto";
import { mkdir, readdir } from "node:fs/promises";
import { join, resolve } from "node:path";
import { invalid, messageOf, StrewnError } from "../base/errors.js";
import { codec } from "../base/schema.js";
import type { ClusterMap } from "../map/types.js";
import { readIfPresent, replaceFile, syncFolder } from "./files.js";
import { lockFolder, type Lock } from "./lock.js";
import { seal, unseal } from "./seal.js";

/** Covers everything in the folder. docs/formats.md describes it. */
export const FOLDER_FORMAT = 1;
const IDENTITY_FILE = "strewn.json";
const MAP_FILE = "map";
/** What a first start that crashed, or a fresh file system, may leave. */
const HARMLESS = ["lock", `${IDENTITY_FILE}.new`, "lost+found"];

export const mapCodec = codec<ClusterMap>("strewn.v1.ClusterMap");

export interface Identity {
  format: number;
  kind: "node" | "coordinator";
  id: string;
  name: string;
  /** Empty until a node has registered. */
  clusterId: string;
  /** Changes each time the node finds damage. */
  damageId: string;
  /** The database must be salvaged before it is used. */
  damaged: boolean;
}

/** A server's data folder, locked for this process. */
export class Folder {
  private constructor(
    readonly path: string,
    public identity: Identity,
    private readonly lock: Lock,
  ) {}

  /** Changes nothing in a folder that it refuses. */
  static async open(dir: string, kind: Identity["kind"]): Promise<Folder> {
    const path = resolve(dir);
    await mkdir(path, { recursive: true }).catch((error: unknown) => {
      throw invalid(`cannot use ${path} as a folder (${messageOf(error)}); give another --dir`);
    });
    await readIdentity(path, kind);
    const lock = await lockFolder(path, "process");
    const found = await readIdentity(path, kind);
    const fresh = { format: FOLDER_FORMAT, kind, id: randomUUID(), name: "", clusterId: "", damageId: "", damaged: false };
    const folder = new Folder(path, found ?? fresh, lock);
    if (!found) await Promise.all([folder.update({}), syncFolder(join(path, ".."))]);
    return folder;
  }

  async update(change: Partial<Identity>): Promise<void> {
    const identity = { ...this.identity, ...change };
    await replaceFile(join(this.path, IDENTITY_FILE), `${JSON.stringify(identity, null, 2)}\n`);
    this.identity = identity;
  }

  /** Undefined if there is none, or it is damaged: the coordinator sends another. */
  async readMap(): Promise<ClusterMap | undefined> {
    const sealed = await readIfPresent(join(this.path, MAP_FILE));
    const bytes = sealed && unseal(MAP_FILE, sealed);
    return bytes && mapCodec.decode(bytes);
  }

  writeMap(map: ClusterMap): Promise<void> {
    return replaceFile(join(this.path, MAP_FILE), seal(MAP_FILE, mapCodec.encode(map)));
  }

  close(): Promise<void> {
    return this.lock.close();
  }
}

async function readIdentity(path: string, kind: Identity["kind"]): Promise<Identity | undefined> {
  const text = await readIfPresent(join(path, IDENTITY_FILE));
  if (!text) {
    if ((await readdir(path)).every((name) => HARMLESS.includes(name))) return undefined;
    throw invalid(`the folder ${path} holds other files and no ${IDENTITY_FILE}; give an empty folder as --dir`);
  }
  const identity = parseIdentity(text.toString());
  if (identity && identity.format > FOLDER_FORMAT) {
    throw new StrewnError(
      "REFUSED",
      `the folder ${path} has format ${identity.format}, newer than ${FOLDER_FORMAT}; upgrade Strewn`,
    );
  }
  if (identity?.format !== FOLDER_FORMAT || typeof identity.id !== "string") {
    throw invalid(`${join(path, IDENTITY_FILE)} is damaged; restore it, or empty the folder to start as a new ${kind}`);
  }
  if (identity.kind !== kind) throw invalid(`the folder ${path} belongs to a ${identity.kind}; give the ${kind} its own --dir`);
  return identity;
}

function parseIdentity(text: string): Identity | undefined {
  try {
    return JSON.parse(text.replace(/^\uFEFF/, "")) as Identity;
  } catch {
    return undefined;
  }
}
