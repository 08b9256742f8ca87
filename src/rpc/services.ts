import type { MethodDefinition, ServiceDefinition } from "@grpc/grpc-js";
import { fromJSON, type PackageDefinition } from "@grpc/proto-loader";
import type protobuf from "protobufjs";
import { noteGarbage } from "../base/runtime.js";
import { codec, PLAIN_OBJECTS, schema } from "../base/schema.js";
import type { ClusterMap } from "../map/types.js";
import type { Reply, Request } from "../protocol/messages.js";

export const MESSAGE_BYTES_MAX = 16 << 20;
/** HTTP/2's default of 64 KiB would allow only that much per round trip. */
export const WINDOW_BYTES = 16 << 20;

export const DISCOVERY = "strewn.v1.Discovery";
export const ADMIN = "strewn.v1.Admin";
export const MEMBERSHIP = "strewn.internal.v1.Membership";
export const BLOCKS = "strewn.internal.v1.Blocks";
/** The metadata that names the node which a call to `Blocks` is meant for. */
export const NODE_ID_KEY = "strewn-node";

export interface Description {
  role: "coordinator" | "node" | "gateway";
  map?: ClusterMap;
}

export interface Heartbeat {
  clusterId: string;
  id: string;
  name: string;
  address: string;
  zone: string;
  capacityBytes: number;
  damageId: string;
  knownEpoch: number;
}

export interface RequestBatch {
  requests: Request[];
  mapEpoch: number;
}

export interface ReplyBatch {
  replies: Reply[];
  mapEpoch: number;
}

let definitions: PackageDefinition | undefined;

export function packageDefinition(): PackageDefinition {
  return (definitions ??= fromJSON(schema().toJSON(), PLAIN_OBJECTS));
}

export function service(name: string): ServiceDefinition {
  return packageDefinition()[name] as ServiceDefinition;
}

const requests = codec<RequestBatch>("strewn.internal.v1.RequestBatch");
const replies = codec<ReplyBatch>("strewn.internal.v1.ReplyBatch");

/** `Blocks.Exchange` without proto-loader's conversions and copies. A server passes `count` to learn the messages' sizes. */
export function exchangeMethod(count?: (way: "in" | "out", bytes: number) => void): MethodDefinition<RequestBatch, ReplyBatch> {
  return {
    path: `/${BLOCKS}/Exchange`,
    requestStream: true,
    responseStream: true,
    requestSerialize: (batch) => unwritten(requests.writer(batch)),
    responseDeserialize(bytes) {
      noteGarbage(2 * bytes.length);
      return replies.decode(bytes);
    },
    requestDeserialize(bytes) {
      count?.("in", bytes.length);
      noteGarbage(2 * bytes.length);
      return requests.decode(bytes);
    },
    responseSerialize(batch) {
      const writer = replies.writer(batch);
      count?.("out", writer.len);
      return unwritten(writer);
    },
  };
}

interface WriteStep {
  fn(value: unknown, target: Buffer, at: number): void;
  len: number;
  val: unknown;
  next?: WriteStep;
}

/**
 * All that grpc-js does with a serialized message is to copy it into a frame. This stands in for the message and
 * encodes it straight into the frame, which saves a copy of every page. It leans on the pinned grpc-js.
 */
function unwritten(writer: protobuf.Writer): Buffer {
  noteGarbage(2 * writer.len);
  const copy = (target: Buffer, start: number): void => {
    for (let step = (writer.head as WriteStep).next, at = start; step; at += step.len, step = step.next)
      step.fn(step.val, target, at);
  };
  return { length: writer.len, byteLength: writer.len, copy } as unknown as Buffer;
}
