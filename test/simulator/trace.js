// Prints what happens in a run, one line for each exchange, fault and map.

import { groupViews } from "../../dist/map/groups.js";

const UNREMARKABLE = ["roots", "survey"];

export function printingTrace(world) {
  const line = (text) => console.log(`${world.scheduler.now.toFixed(2).padStart(10)} ${text}`);
  return {
    line,
    exchange(from, to, { pool: _pool, group, epoch, slot, tenure, name, ...operation }, reply) {
      if (UNREMARKABLE.some((kind) => operation[kind])) return;
      line(`${from.name} > ${to.name} g${group} e${epoch} s${slot} t${tenure} ${name} ${brief(operation)} => ${brief(reply)}`);
    },
    map({ epoch, nodes, pools }) {
      const holder = ({ node, tenure, joining }) => `${nodes[node].name}@${tenure}${joining ? `:${joining}` : ""}`;
      const former = (place) => `s${place.slot}=${holder(place)}`;
      const groups = pools.flatMap(groupViews).map(({ slots, formers }) => `[${slots.map(holder)} | ${formers.map(former)}]`);
      const away = nodes.filter(({ state, draining }) => state !== "up" || draining);
      line(`map ${epoch} ${groups.join(" ")} ${away.map(({ name, state }) => `${name}:${state === "up" ? "draining" : state}`)}`);
    },
  };
}

function brief(message) {
  const shorten = (key, value) => {
    if (value === null || value === "" || value?.length === 0 || ["checksum", "branches"].includes(key)) return undefined;
    if (value instanceof Uint8Array || value?.type === "Buffer") return "bytes";
    return key === "header" && value ? `${value.signature.slice(0, 4)}/${value.tombstone ? "tombstone" : value.pageIds}` : value;
  };
  return JSON.stringify(message, shorten).replaceAll('"', "");
}
