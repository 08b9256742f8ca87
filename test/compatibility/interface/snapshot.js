// The snapshots, and the rules that compare a build with them.
//
// A fact is one line, whose first word is its kind. A released fact must stay. The exception is a requirement,
// "SUBJECT requires WHAT": it may go, but a released subject may not gain one.
// Each file holds what differs from the releases before it: the facts added, and after "- " the requirements lifted.

import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { RENAMES } from "./renames.js";

const FOLDER = fileURLToPath(new URL(".", import.meta.url));
const REQUIRES = " requires ";
const LIFTED = "- ";

const factOf = (line) => (line.startsWith(LIFTED) ? line.slice(LIFTED.length) : line);
const without = (lines, others) => [...lines].filter((line) => !others.has(line));
const listed = (heading, lines) => (lines.length > 0 ? [heading, ...lines.map((line) => `    ${line}`)] : []);

export class Snapshots {
  constructor(folder = FOLDER, renames = RENAMES) {
    this.releasedFolder = join(folder, "released");
    this.unreleasedFile = join(folder, "unreleased.txt");
    this.renames = renames;
  }

  /** Throws unless these facts, which are all that there are of these kinds, keep every release and have been reviewed. */
  check(facts, kinds) {
    const isOfKinds = (line) => kinds.includes(factOf(line).split(" ")[0]);
    const found = changesFrom(new Set([...this.#released()].filter(isOfKinds)), facts);
    const reviewed = readLines(this.unreleasedFile).filter(isOfKinds);
    const differences = [
      ...listed("Not in unreleased.txt:", without(found, new Set(reviewed))),
      ...listed("In unreleased.txt, but no longer so:", without(reviewed, new Set(found))),
    ];
    if (differences.length === 0) return;
    const cure = 'If that is meant, run "npm run interface", and review and commit what it writes.';
    throw new Error(["The interface differs from its snapshot.", ...differences, cure].join("\n"));
  }

  /** Rewrites unreleased.txt, and returns its lines. */
  update(facts) {
    const lines = changesFrom(this.#released(), facts);
    writeLines(this.unreleasedFile, lines);
    return lines;
  }

  /** Writes a new release's file, and returns its lines. */
  freeze(facts, version) {
    this.checkIsNext(version);
    const lines = changesFrom(this.#released(), facts);
    writeLines(join(this.releasedFolder, `${version}.txt`), lines);
    writeLines(this.unreleasedFile, []);
    return lines;
  }

  checkIsNext(version) {
    if (!/^\d+\.\d+\.\d+$/.test(version)) throw new Error(`"${version}" is not a version; write one such as 1.2.0`);
    const last = this.#versions().at(-1);
    if (last && byVersion(version, last) <= 0) throw new Error(`release ${last} is frozen; name a later version`);
  }

  #versions() {
    const names = readdirSync(this.releasedFolder).filter((name) => name.endsWith(".txt"));
    return names.map((name) => name.slice(0, -".txt".length)).sort(byVersion);
  }

  #released() {
    const facts = new Set();
    for (const version of this.#versions()) {
      const renamed = (line) => (this.renames[version] ?? []).reduce((text, [from, to]) => text.replace(from, to), line);
      for (const line of readLines(join(this.releasedFolder, `${version}.txt`)).map(renamed)) {
        if (line.startsWith(LIFTED)) facts.delete(factOf(line));
        else facts.add(line);
      }
    }
    return facts;
  }
}

/** The lines of a snapshot that leads from the released facts to these. Throws if they break a release. */
function changesFrom(released, facts) {
  const present = new Set(facts);
  const [added, gone] = [without(present, released).sort(), without(released, present).sort()];
  const isRequirement = (fact) => fact.includes(REQUIRES);
  const hasReleasedSubject = (fact) => [...released].some((old) => old.startsWith(`${fact.split(REQUIRES)[0]} `));
  const broken = gone.filter((fact) => !isRequirement(fact));
  const demanded = added.filter((fact) => isRequirement(fact) && hasReleasedSubject(fact));
  if (broken.length + demanded.length === 0) return [...gone.map((fact) => LIFTED + fact), ...added];
  const report = [
    "A released interface is broken.",
    ...listed("Gone or changed:", broken),
    ...listed("Newly required:", demanded),
    "Put back what has gone, and add the new form beside it. Make what is new optional.",
  ];
  throw new Error(report.join("\n"));
}

function byVersion(a, b) {
  return a.localeCompare(b, "en", { numeric: true });
}

function readLines(path) {
  return readFileSync(path, "utf8").split(/\r?\n/).filter(Boolean);
}

function writeLines(path, lines) {
  writeFileSync(path, lines.map((line) => `${line}\n`).join(""));
}
