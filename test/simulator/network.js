// Messages between simulated hosts: late, out of order, repeated or lost.

import { codec } from "../../dist/base/schema.js";

const REQUEST = codec("strewn.internal.v1.Request");
const REPLY = codec("strewn.internal.v1.Reply");
const BROKEN = new Error("the connection broke");
const REDIAL_AFTER_MS = 200;

export const FAIR_WEATHER = { loss: 0, repeats: 0, lateness: 0, lateMs: 0, resets: 0 };

export class Network {
  /** The chance of each mishap, for each message. */
  weather = FAIR_WEATHER;
  /** Whether requests and replies pass through their protobuf encoding, which is slow. */
  isEncoded = false;
  /** A scenario's say on each request: "drop", "mute" (the reply is dropped), a promise to wait for, or nothing. */
  intercept = undefined;
  /** Hosts that no call reaches, and hosts whose calls reach no node. Calls the other way, and their replies, pass. */
  deaf = new Set();
  mute = new Set();
  #cuts = new Map();

  constructor(world) {
    this.world = world;
  }

  /** One direction only. */
  cut(from, to) {
    this.#cuts.set(from, (this.#cuts.get(from) ?? new Set()).add(to));
  }

  mend(from, to) {
    if (from) this.#cuts.get(from)?.delete(to);
    else for (const all of [this.#cuts, this.deaf, this.mute]) all.clear();
  }

  isWalled(caller, host) {
    return this.deaf.has(host) || (this.mute.has(caller) && host !== this.world.coordinator);
  }

  isOpen(from, to) {
    return !this.#cuts.get(from)?.has(to);
  }

  /** Runs `handle` on a host for a process. As on a connection, a call whose message is lost fails some time later. */
  call(caller, host, handle, verdict) {
    const { random, scheduler } = this.world;
    return new Promise((resolve, reject) => {
      const fail = (withinMs) => caller.after(1 + withinMs * random(), () => reject(BROKEN));
      const answer = (settle) => (result) => {
        if (verdict === "mute" || this.#isLost(host, caller.host)) fail(this.world.resetMs);
        else caller.after(this.#delayMs(), () => settle(result));
      };
      const deliver = () => {
        const { process } = host;
        if (!process?.isAlive) return fail(host.diedSilently ? this.world.resetMs : 1);
        if (process.isPaused) return scheduler.after(process.pausedUntil - scheduler.now, deliver);
        const onDeath = () => fail(this.world.resetMs);
        host.owed.add(onDeath);
        const end = (settle) => (result) => host.owed.delete(onDeath) && answer(settle)(result);
        handle().then(end(resolve), end(reject));
      };
      const send = () => scheduler.after(this.#delayMs(), deliver);
      if (verdict === "drop" || this.isWalled(caller.host, host) || this.#isLost(caller.host, host))
        return fail(this.world.resetMs);
      if (verdict instanceof Promise) verdict.then(send);
      else send();
      if (this.weather.repeats > 0 && random() < this.weather.repeats) scheduler.after(this.weather.lateMs * random(), deliver);
    });
  }

  #isLost(from, to) {
    return !this.isOpen(from, to) || (this.weather.loss > 0 && this.world.random() < this.weather.loss);
  }

  #delayMs() {
    const { random, latencyMs } = this.world;
    const { lateness, lateMs } = this.weather;
    return latencyMs * (0.2 + random()) + (lateness > 0 && random() < lateness ? lateMs * random() ** 2 : 0);
  }
}

/** One process's links to the nodes: the protocol's `Network`. */
export class Links {
  pending = 0;
  #links = [];
  /** For each call under way, what a reset does to it. */
  #onReset = new Set();

  /** `maps` gives this process's map, and takes news of a newer one. */
  constructor(world, process, maps) {
    Object.assign(this, { world, process, maps });
  }

  call(number, request) {
    const { world, process, maps } = this;
    const { network, scheduler } = world;
    const link = this.#linkTo(number);
    if (scheduler.now < link.brokenUntil) return Promise.reject(BROKEN);
    // A reset matters most while accepts are on their way.
    const { resets = 0 } = network.weather;
    if (resets > 0 && world.chance(request.accept ? resets : resets / 20)) process.after(0, () => this.#reset());
    if (link.pending++ === 0) link.heardAt = scheduler.now;
    this.pending++;
    const { node } = link;
    const { epoch } = maps.current();
    let isCutOff = false;
    const handle = async () => {
      if (isCutOff) throw BROKEN;
      node.maps.noteEpoch(epoch);
      const reply = await node.handle(network.isEncoded ? REQUEST.decode(REQUEST.encode(request)) : request);
      world.trace?.exchange(process.host, node, request, reply);
      return { reply: network.isEncoded ? REPLY.decode(REPLY.encode(reply)) : reply, epoch: node.maps.current().epoch };
    };
    let onReset;
    const answer = new Promise((resolve, reject) => {
      onReset = (lossRate) => {
        isCutOff = world.chance(lossRate);
        reject(BROKEN);
        return isCutOff ? [] : [link];
      };
      network.call(process, node, handle, network.intercept?.(process.host, node, request)).then(resolve, (error) => {
        if (error !== BROKEN) scheduler.fail(error);
        reject(error);
      });
    });
    this.#onReset.add(onReset);
    const end = () => {
      this.#onReset.delete(onReset);
      this.pending--;
      link.pending--;
      link.heardAt = scheduler.now;
    };
    return answer.then(
      ({ reply, epoch }) => {
        end();
        maps.noteEpoch?.(epoch, node);
        return reply;
      },
      (error) => {
        end();
        if (!node.process?.isAlive) link.brokenUntil = scheduler.now + REDIAL_AFTER_MS;
        throw error;
      },
    );
  }

  quietMs(number) {
    const { scheduler, network, hasPings } = this.world;
    const { node, pending, heardAt, brokenUntil } = this.#linkTo(number);
    if (scheduler.now < brokenUntil) return Infinity;
    if (pending === 0) return 0;
    const { host } = this.process;
    const answersPings = hasPings && node.isRunning && network.isOpen(host, node) && network.isOpen(node, host);
    return answersPings && !network.isWalled(host, node) ? 0 : scheduler.now - heardAt;
  }

  /** All links break together. Some requests under way still arrive, no reply does, and each link is back in its own time. */
  #reset() {
    const { world } = this;
    if (this.#onReset.size === 0) return;
    world.note("connection reset", this.process.host.name);
    const lossRate = world.pick([0.3, 0.7, 0.85]);
    const reached = [...this.#onReset].flatMap((onReset) => onReset(lossRate));
    this.#onReset.clear();
    const roundMs = 2 * world.latencyMs + world.diskMs();
    for (const link of this.#links.filter(Boolean)) {
      // The worst case is a retry that misses the very holders which the first attempt reached.
      const rounds = world.chance(reached.includes(link) ? 0.7 : 0.1) ? 5 + 15 * world.random() : world.random();
      link.brokenUntil = world.scheduler.now + rounds * roundMs;
    }
  }

  #linkTo(number) {
    const find = () => this.world.nodes.find(({ id }) => id === this.maps.current().nodes[number].id);
    return (this.#links[number] ??= { node: find(), pending: 0, heardAt: 0, brokenUntil: 0 });
  }
}
