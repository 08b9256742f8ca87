import type { NodeCounters } from "../base/admin-types.js";
import type { MetricRegistry } from "../monitoring/metrics.js";
import type { StorageNode } from "./storage-node.js";

const COUNTERS: Record<keyof NodeCounters, [name: string, help: string, perUnit?: number]> = {
  requests: ["requests", "Requests of the block protocol."],
  receivedBytes: ["received_bytes", "Messages from clients and other nodes."],
  sentBytes: ["sent_bytes", "Messages to clients and other nodes."],
  rebuildReadBytes: ["rebuild_read_bytes", "Pages read for rebuilds."],
  rebuildWrittenBytes: ["rebuild_written_bytes", "Pages written by rebuilds."],
  scrubbedBytes: ["scrubbed_bytes", "Pages checked by scrubs."],
  corruptPages: ["corrupt_pages", "Pages that failed their checksum."],
  reads: ["reads", "Reads answered for clients and other nodes."],
  writes: ["writes", "First rounds of writes answered for clients and other nodes."],
  readMicros: ["read_seconds", "The time from the arrival of those reads to their answer.", 1e6],
  writeMicros: ["write_seconds", "The time from the arrival of those writes to their answer.", 1e6],
};

export function collectNode(registry: MetricRegistry, { counters, exchanges, maps, monitor, queue, store }: StorageNode): void {
  for (const [field, [name, help, perUnit = 1]] of Object.entries(COUNTERS))
    registry.counter(`strewn_node_${name}_total`, help, counters[field as keyof NodeCounters] / perUnit);
  registry.gauge("strewn_node_streams", "Open streams from clients and other nodes.", exchanges.open.size);
  registry.gauge("strewn_node_in_flight_bytes", "Requests that are not answered yet.", exchanges.requestBytes);
  registry.gauge("strewn_node_waiting_requests", "First rounds of reads and writes that wait for their turn.", queue.waiting);
  const shed = Object.entries(queue.shed).map(([cause, count]): [Record<string, string>, number] => [{ cause }, count]);
  registry.counter("strewn_node_shed_requests_total", "Requests refused for overload, by cause.", shed);
  if (maps) registry.gauge("strewn_node_epoch", "The epoch of the node's map.", maps.current().epoch);
  if (monitor) {
    const { fault, probeMs } = monitor.report();
    registry.gauge("strewn_node_disk_failing", "1 while the node reports a fault of its disk.", Number(fault !== ""));
    registry.gauge("strewn_node_disk_probe_seconds", "What the last synced write and read of one block took.", probeMs / 1000);
  }
  if (!store) return;
  const { usedBytes, full } = store.space();
  registry.gauge("strewn_node_capacity_bytes", "The most that the node may store.", store.room.capacityBytes);
  registry.gauge("strewn_node_used_bytes", "What the node stores.", usedBytes);
  registry.gauge("strewn_node_full", "1 while the node refuses new pages.", Number(full));
  registry.gauge("strewn_node_disk_wait_seconds", "The age of the oldest write under way.", store.stalledMs() / 1000);
}
