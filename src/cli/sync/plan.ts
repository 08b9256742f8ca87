// Compares the two sides, before anything is changed.

import { StrewnError } from "../../base/errors.js";
import { formatCount, plural } from "../../base/format.js";
import { compareUtf8, quoteWhole } from "../../base/text.js";
import type { Destination, Entry, Source } from "./side.js";

/** Each is kept in memory. The next sync deletes the rest. */
const DELETES_MAX = 1_000_000;
/** So few deletes are no sign of a wrong source, unless it is empty. */
const UNSUSPICIOUS_DELETES_MAX = 10;

export type Step =
  | { action: "copy"; key: string; size: number; listed?: Entry }
  | { action: "keep"; key: string }
  | { action: "delete"; key: string; version: string };

export interface Plan {
  copies: number;
  copyBytes: number;
  unchanged: number;
  /** How many keys TO has. */
  held: number;
  /** How many of them FROM lacks. */
  extra: number;
  deletes: Pick<Entry, "key" | "version">[];
}

async function* entriesOf(side: Source | Destination): AsyncGenerator<Entry, undefined> {
  yield* side.list();
}

/** Merges the two listings. */
export async function* stepsOf(from: Source, to: Destination): AsyncGenerator<Step> {
  const held = entriesOf(to);
  let { value: listed } = await held.next();
  async function* extrasBefore(key?: string): AsyncGenerator<Step> {
    for (; listed && (key === undefined || compareUtf8(listed.key, key) < 0); { value: listed } = await held.next())
      yield { action: "delete", key: listed.key, version: listed.version };
  }
  for await (const { key, size, origin } of from.list()) {
    if (key === "" && size === 0 && !to.takesEmptyKey) continue;
    yield* extrasBefore(key);
    const same = listed?.key === key ? listed : undefined;
    yield same?.origin === origin ? { action: "keep", key } : { action: "copy", key, size, listed: same };
    if (same) ({ value: listed } = await held.next());
  }
  yield* extrasBefore();
}

export async function makePlan(steps: AsyncIterable<Step>, deletes: boolean, onStep: (step: Step) => unknown): Promise<Plan> {
  const plan: Plan = { copies: 0, copyBytes: 0, unchanged: 0, held: 0, extra: 0, deletes: [] };
  for await (const step of steps) {
    if (step.action !== "copy" || step.listed) plan.held++;
    if (step.action === "keep") plan.unchanged++;
    else if (step.action === "copy") [plan.copies, plan.copyBytes] = [plan.copies + 1, plan.copyBytes + step.size];
    else if (plan.extra++ < DELETES_MAX && deletes) plan.deletes.push(step);
    await onStep(step);
  }
  return plan;
}

/** Throws if the deletes look like those of a source that is mistyped or not mounted. `deletesMax` takes the place of that guess. */
export function checkDeletes(plan: Plan, from: Source, to: Destination, deletesMax: number | undefined): void {
  const { extra, held } = plan;
  const overLimit = deletesMax !== undefined && extra > deletesMax && "that is more than --max-delete allows";
  const doubt = deletesMax === undefined ? doubtAbout(plan, from) : overLimit;
  if (!doubt) return;
  throw new StrewnError(
    "REFUSED",
    `--delete would remove ${formatCount(extra)} of the ${plural(held, "key")} in ${quoteWhole(to.label)}, and ${doubt}. ` +
      `Nothing was changed. Check that FROM is spelled right and mounted; if it is, add --max-delete ${extra}`,
  );
}

function doubtAbout({ copies, unchanged, extra, held, deletes }: Plan, from: Source): string | undefined {
  if (extra > 0 && copies + unchanged === 0) return `${quoteWhole(from.label)} is empty`;
  if (extra > UNSUSPICIOUS_DELETES_MAX && extra > held / 2) return "that is more than half";
  const counts = new Map<string, number>();
  for (const { key } of from.emptyFolders.size > 0 ? deletes : []) {
    const folders = [...key.matchAll(/\//g)].map(({ index }) => key.slice(0, index + 1));
    const empty = folders.find((folder) => from.emptyFolders.has(folder));
    if (empty === undefined) continue;
    const count = (counts.get(empty) ?? 0) + 1;
    if (count > UNSUSPICIOUS_DELETES_MAX) return `the folder ${quoteWhole(empty)} of FROM is empty`;
    counts.set(empty, count);
  }
  return undefined;
}
