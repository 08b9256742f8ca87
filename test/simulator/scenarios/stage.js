// A cluster with one group, on which a scenario decides the fate of each request.

import assert from "node:assert/strict";
import { parseCode } from "../../../dist/coding/code.js";
import { assign } from "../../../dist/map/edits.js";
import { BEARABLE_CODES, ObjectCalls } from "../../support/history-load.js";
import { VolumeCalls } from "../../support/history-volume.js";

export const KEY = "key";
const PAGE_BYTES = 512;
/** Long enough for a few rounds, and too short for any background job to come round. */
const MOMENT_MS = 60;

export class Stage {
  #scripts = new Map();

  /** `holders` are by slot, as they were at the start. `spares` hold nothing yet. */
  static async set(world, code, { spares = 0, ...options } = {}) {
    const stage = new Stage();
    world.resetMs = 5;
    await world.found({ code, ...options, nodes: parseCode(code).width + spares });
    world.network.intercept = (from, to, request) => stage.#scripts.get(from)?.(to, request);
    const holders = world.views[0].slots.map(({ node }) => world.nodes[node]);
    const objects = new ObjectCalls({ history: world.history, keys: [KEY], random: world.random, sizeOf: () => 24 });
    return Object.assign(stage, { world, holders, objects, spares: world.nodes.filter((node) => !holders.includes(node)) });
  }

  /** `script(to, request)` gives the network's verdict on each request from this host. None lets all through. */
  direct(host, script) {
    this.#scripts.set(host, script);
  }

  client(script) {
    const client = this.world.addClient({ timeoutMs: 20_000 });
    this.direct(client, script);
    return client;
  }

  put(client = this.client(), ifValue = undefined) {
    return this.objects.put(client.pool, KEY, ifValue);
  }

  delete(client = this.client()) {
    return this.objects.delete(client.pool, KEY);
  }

  get(client = this.client()) {
    return this.objects.get(client.pool, KEY);
  }

  /** A volume of one block, written whole. */
  async createVolume() {
    const { history, random, code } = this.world;
    const volume = await this.client().pool.createVolume("volume", { size: code.dataPages * PAGE_BYTES, pageSize: PAGE_BYTES });
    this.blocks = new VolumeCalls({ history, random, volume });
    await this.blocks.write(volume, 0, 0, this.blocks.cells);
    await this.moment();
  }

  openVolume(client = this.client()) {
    return client.pool.openVolume("volume");
  }

  moment() {
    return this.world.sleep(MOMENT_MS);
  }

  /** Lets a call run for a moment and kills its client, whether it has ended or not. */
  async briefly(client, call) {
    bear(call).catch((error) => this.world.scheduler.fail(error));
    await this.world.sleep(3 * MOMENT_MS);
    client.kill();
  }

  async until(what, isSo) {
    for (let moments = 0; !isSo(); moments++) {
      assert.ok(moments < 500, `the scenario never reached the point where ${what}`);
      await this.moment();
    }
  }

  /** Gives a slot to another node, without waiting for it to join. */
  async reassign(slot, node, joining = "rebuild") {
    const edit = (map) => assign(map, [{ pool: map.pools[0], group: 0, slot, node: node.number, joining, sources: [] }]);
    const { coordinator } = this.world;
    const map = await coordinator.maps.change(edit);
    await coordinator.service.publisher.untilUsed(map.epoch, () => true);
    await node.maps.adopt(map);
  }

  /** As `reassign`, and waits until the new holder votes and has its pages. */
  async replace(slot, node, joining) {
    await this.reassign(slot, node, joining);
    const group = () => node.store.group(this.world.pool.id, 0);
    await this.until(`${node.name} has joined`, () => group()?.voter && group().lacking === 0);
  }

  /** Keeps nodes from talking to the other nodes. The coordinator still hears them. */
  seclude(...secluded) {
    for (const node of this.world.nodes) this.direct(node, secluded.includes(node) ? () => "drop" : avoiding(...secluded));
  }

  /** Lifts every hindrance. The cluster must heal, and what it then holds must fit the history. */
  async finish() {
    const { world } = this;
    this.#scripts.clear();
    for (const { maps } of world.survivors) maps.isFrozen = false;
    await world.watch.untilHealed();
    await this.get();
    await this.blocks?.readAll(await this.openVolume());
  }
}

export function avoiding(...nodes) {
  return (to) => (nodes.includes(to) ? "drop" : undefined);
}

/** A writer's script by which its pages reach everyone, and its accepts only one node. */
export function acceptedOnlyBy(node) {
  return (to, { accept }) => (accept && to !== node ? "drop" : undefined);
}

/** A verdict that holds requests until `open` is called. */
export function gate() {
  let open;
  return Object.assign(new Promise((resolve) => (open = resolve)), { open });
}

export function bear(call) {
  return call.catch((error) => (BEARABLE_CODES.includes(error.code) ? undefined : Promise.reject(error)));
}
