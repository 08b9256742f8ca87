// This build's release and level. docs/upgrading.md explains levels.

import { readFileSync } from "node:fs";

export interface Build {
  release: string;
  /** The highest that it knows. */
  level: number;
}

/** Raise it with the first change after a release that older servers or clients would misread, lose or bypass. */
export const LEVEL = 2;

const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8")) as { version: string };

export const THIS_BUILD: Build = { release: version, level: LEVEL };
/** Of a server that does not answer. */
export const UNKNOWN_BUILD: Build = { release: "", level: 0 };
const FIRST_BUILD: Build = { release: "0.1.0", level: 1 };

/** Of a map, a pool or a message. The first release gives none. */
export function levelOf({ level }: { level?: number }): number {
  return level || FIRST_BUILD.level;
}

/** Of the server that gave this answer, if it gave one. */
export function buildOf(answer: Partial<Build> | undefined): Build {
  if (!answer) return UNKNOWN_BUILD;
  return answer.level ? { release: answer.release ?? "", level: answer.level } : FIRST_BUILD;
}

/** Why a server of this level has no part in the cluster, with the cure. */
export function tooOld(server: string, level: number, clusterLevel: number): string {
  return `${server} runs a release of level ${level}, and the cluster has level ${clusterLevel}; upgrade Strewn on that machine`;
}
