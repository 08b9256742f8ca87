// Relays on loopback that stand in front of servers, so that a test can reset connections while messages are on their way.

import { subscribe } from "node:diagnostics_channel";
import { once } from "node:events";
import { connect, createServer } from "node:net";

/** A reset lets up to this many chunks pass first. Otherwise it would mostly hit the first message after a lull. */
const CHUNKS_SPARED_MAX = 40;
/** The share of resets that take all connections of their kind with them, as a failing switch or network card does. */
const WIDE_SHARE = 0.3;

/** Forwards connections from `address` to `target`. While it is closed they are refused, as by a server that is down. */
class Relay {
  #server;
  #sockets = new Set();
  #isCut = false;

  constructor(relays, address, target) {
    Object.assign(this, { relays, address, target });
  }

  async open() {
    this.#server ??= await listen(this.address, (near) => {
      if (this.#isCut) return void near.on("error", () => undefined).resume();
      this.#sockets.add(near.once("close", () => this.#sockets.delete(near)));
      this.relays.join(near, connect(endpointOf(this.target)));
    });
  }

  /** From now on nothing gets through and nothing is refused, as with a firewall that drops. */
  cut() {
    this.#isCut = true;
    for (const socket of this.#sockets) socket.removeAllListeners("data").resume();
  }

  close() {
    this.#server?.close();
    this.#server = undefined;
  }
}

export class Relays {
  /** How many connections were reset: those that this process made, and those that servers made. */
  resets = { clients: 0, nodes: 0 };
  #connections = new Set();
  #ownSockets = new Set();
  #timer;
  /** Called with each chunk while a reset is due. Returns whether it has struck. */
  #strike;

  /** Finds an address and a target on `host` for each of `count` relays. Nothing else may take a port of `host` afterwards. */
  static async on(host, count) {
    const relays = new Relays();
    const holders = await Promise.all(Array.from({ length: 2 * count }, () => listen(`${host}:0`)));
    const addresses = holders.map((holder) => `${host}:${holder.address().port}`);
    for (const holder of holders) holder.close();
    relays.all = Array.from({ length: count }, (_, index) => new Relay(relays, addresses[index], addresses[count + index]));
    subscribe("net.client.socket", ({ socket }) => {
      relays.#ownSockets.add(socket.once("close", () => relays.#ownSockets.delete(socket)));
    });
    return relays;
  }

  /** Until `calm`, resets connections `everyMs` apart on average. Each reset drops a chunk, or cuts it short. */
  disturb(everyMs, random) {
    const arm = () => {
      // Servers exchange far fewer messages than clients send, so the kind is chosen first.
      const kind = random() < 0.7 ? "clients" : "nodes";
      let spared = Math.floor(random() * CHUNKS_SPARED_MAX);
      this.#strike = (connection, to, chunk) => {
        if (connection.kind !== kind || spared-- > 0) return false;
        if (random() < 0.5) to.write(chunk.subarray(0, Math.floor(random() * chunk.length)));
        const hit = random() < WIDE_SHARE ? [...this.#connections].filter((other) => other.kind === kind) : [connection];
        for (const other of hit) this.#reset(other);
        this.resets[kind] += hit.length;
        this.disturb(everyMs, random);
        return true;
      };
    };
    this.calm();
    this.#timer = setTimeout(arm, 2 * everyMs * random());
  }

  calm() {
    clearTimeout(this.#timer);
    this.#strike = undefined;
  }

  close() {
    this.calm();
    for (const relay of this.all) relay.close();
    for (const connection of this.#connections) this.#reset(connection);
  }

  /** Passes bytes both ways between an accepted socket and one to the target. */
  join(near, far) {
    const connection = { near, far };
    const isPeer = ({ localPort, remotePort }) => localPort === near.remotePort && remotePort === near.localPort;
    const forward = (from, to) => {
      from.setNoDelay().on("error", () => this.#reset(connection));
      from.on("end", () => to.end()).on("close", () => this.#connections.delete(connection));
      to.on("drain", () => from.resume());
      from.on("data", (chunk) => {
        // A socket of ours that has sent something knows its ports.
        if (from === near) connection.kind ??= [...this.#ownSockets].some(isPeer) ? "clients" : "nodes";
        if (!this.#strike?.(connection, to, chunk) && !to.write(chunk)) from.pause();
      });
    };
    this.#connections.add(connection);
    forward(near, far);
    forward(far, near);
  }

  #reset(connection) {
    this.#connections.delete(connection);
    for (const socket of [connection.near, connection.far]) {
      // Only a socket that is open both ways can be reset.
      if (socket.readyState === "open") socket.resetAndDestroy();
      else socket.destroy();
    }
  }
}

function endpointOf(address) {
  const [host, port] = address.split(":");
  return { host, port: Number(port) };
}

async function listen(address, onConnection) {
  const server = createServer(onConnection).listen(endpointOf(address));
  await once(server, "listening");
  return server;
}
