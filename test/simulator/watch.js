// Checks that look straight at every disk, as no part of a real cluster can.

import assert from "node:assert/strict";
import { bodyPrefix, headOf, OBJECT } from "../../dist/model/head.js";
import { replyQuorum } from "../../dist/map/groups.js";
import { pageIdOf } from "../../dist/protocol/header.js";
import { isCurrent } from "../../dist/protocol/holder/acceptor-state.js";
import { NO_SLOT } from "../../dist/protocol/holder/store.js";
import { trueId } from "../../dist/protocol/holder/suspect-pages.js";

const HEALING_MS_MAX = 240_000;
const LOOK_EVERY_MS = 500;

/** Field by field, and not by the product's own comparison, which may be what is wrong. */
function isSame(a, b) {
  const isEqual = (x, y) => x === y || (typeof x === "object" && x.length === y.length && x.every((item, at) => item === y[at]));
  return a === b || (Boolean(a && b) && Object.keys(a).every((field) => isEqual(a[field], b[field])));
}

export class Watch {
  /** Where a scenario has planted what the first release could leave: a second header at one ballot. */
  plantedBallots = new Set();
  /** The newest record of each block that W slots have accepted, or that any holder has taken for chosen. */
  #chosen = new Map();
  /** For each block and ballot: the header, and the slots that have had it. */
  #accepted = new Map();

  constructor(world) {
    this.world = world;
  }

  onBlock(node, name, record) {
    if (!record?.header || record.slot === NO_SLOT) return;
    const { header, slots } = this.#accepted.get(record.ballot + name) ?? { header: record.header, slots: new Set() };
    this.#accepted.set(record.ballot + name, { header, slots: slots.add(record.slot) });
    if (!isSame(header, record.header) && !this.plantedBallots.has(record.ballot))
      this.world.scheduler.fail(new Error(`${node.name} has a second header for ${name} at one ballot`));
    if (!record.chosen && slots.size < replyQuorum(this.world.code.width)) return;
    const known = this.#chosen.get(name);
    if (!known || record.ballot > known.ballot) this.#chosen.set(name, record);
  }

  /** Each chosen value can be decoded from pages that exist somewhere. */
  assertDecodable() {
    const { code, survivors } = this.world;
    for (const [name, { header, ballot }] of this.#chosen) {
      // A body block that its dead writer left short may be settled. No head names it, and reading the objects covers the rest.
      if (header.length === 0 || header.owner.startsWith(OBJECT) || this.plantedBallots.has(ballot)) continue;
      const pages = survivors.flatMap(({ blocks }) => blocks.get(name)?.pages ?? []);
      const slots = pages
        .filter((page) => page.place.bytes && trueId(page) === pageIdOf(header, page.slot))
        .map(({ slot }) => slot);
      if (!code.canDecode(slots)) assert.fail(`${name} was chosen at ${ballot}, and only the pages of slots [${slots}] exist`);
    }
  }

  /**
   * Waits for the cluster to be whole and tidy, and for its coordinator to say so.
   * Clocks that leap at each look cut short the waits for settles and purges, which are most of a run's cost.
   */
  async untilHealed({ clockLeapMs = 0 } = {}) {
    const { world } = this;
    const deadline = world.scheduler.now + HEALING_MS_MAX;
    for (; ; await world.sleep(LOOK_EVERY_MS)) {
      this.assertDecodable();
      const flaw = this.#flawInMap() ?? this.#flawOnDisks() ?? (await this.#flawInStatus());
      if (!flaw) return;
      for (const { process } of world.survivors) if (process) process.skewMs += clockLeapMs;
      if (world.scheduler.now > deadline) assert.fail(`the cluster does not heal: ${flaw}`);
    }
  }

  #flawInMap() {
    const { map, views, survivors } = this.world;
    const absent = survivors.find(({ number }) => map.nodes[number]?.state !== "up");
    if (absent) return `${absent.name} is not up`;
    for (const { group, slots, formers } of views) {
      if (formers.length > 0 || slots.some(({ joining }) => joining)) return `group ${group} is still changing holders`;
      const leaving = slots.find(({ node }) => this.world.nodeNumbered(node).isDestroyed || map.nodes[node].draining);
      if (leaving) return `group ${group} is still on ${map.nodes[leaving.node].name}`;
    }
    return undefined;
  }

  #flawOnDisks() {
    for (const node of this.world.survivors) {
      for (const [name, record] of node.blocks) {
        const flaw = this.#flawInRecord(node, name, record) ?? this.#flawInBlock(name, record);
        if (flaw) return `${name} on ${node.name} ${flaw}`;
      }
    }
    return undefined;
  }

  #flawInRecord(node, name, record) {
    const { header, pages, chosen, promise, ballot, slot } = record;
    const slotRef = this.world.views[record.group].slots[slot];
    if (!slotRef || slotRef.node !== node.number || !isCurrent(record, slotRef)) return "is left over from another tenure";
    if (!header || !chosen || promise !== ballot) return "is not settled";
    if (header.tombstone) return "is a tombstone";
    if (header.due) return "is not swept";
    if (pages.some((page) => page.slot !== slot || page.id !== pageIdOf(header, slot))) return "has a stray page";
    if (pages.length !== Math.sign(header.length)) return "lacks its page";
    if (!header.owner) return undefined;
    const head = this.#chosen.get(header.owner);
    const uploadId = head && headOf(head.header).value?.uploadId;
    // A part's record has no pages, and is not needed once its upload is complete.
    return uploadId && name.startsWith(bodyPrefix(uploadId)) && header.length > 0 ? undefined : "belongs to no object";
  }

  #flawInBlock(name, { group, header, slot }) {
    const { views, code } = this.world;
    const records = views[group].slots.map(({ node }) => this.world.nodeNumbered(node).blocks.get(name));
    if (records.some((other) => !isSame(header, other?.header))) return "differs from another holder's";
    const pages = records.map((record) => record.pages[0]?.place.bytes);
    if (slot > 0 || header.length === 0) return undefined;
    if (pages.includes(undefined)) return "has a page that is missing or rotten";
    const encoded = code.encode(Buffer.concat(pages.slice(0, code.dataPages)));
    return encoded.every((page, at) => pages[at].equals(page)) ? undefined : "has a wrong check page";
  }

  async #flawInStatus() {
    const { health, balanced, lost } = await this.world.coordinator.service.status();
    return health === "healthy" && balanced && lost.length === 0
      ? undefined
      : `its status is ${JSON.stringify({ health, balanced, lost })}`;
  }
}
