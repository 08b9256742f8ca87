import type { ServiceDefinition } from "@grpc/grpc-js";
import { fromJSON, type PackageDefinition } from "@grpc/proto-loader";
import { codec, PLAIN_OBJECTS, schema } from "../base/schema.js";
import type { ClusterMap } from "../map/types.js";
import type { Reply, Request } from "../protocol/messages.js";

/** HTTP/2's default of 64 KiB would allow only that much per round trip. */
export const WINDOW_BYTES = 16 << 20;
export const FRAME_BYTES = 1 << 20;
/** Node would refuse calls beyond 10 MB in flight. We bound those bytes ourselves. */
export const SESSION_MEMORY_UNLIMITED = Number.MAX_SAFE_INTEGER;

export const DISCOVERY = "strewn.v1.Discovery";
export const ADMIN = "strewn.v1.Admin";
export const MEMBERSHIP = "strewn.internal.v1.Membership";
export const BLOCKS = "strewn.internal.v1.Blocks";
export const EXCHANGE_PATH = `/${BLOCKS}/Exchange`;
export const PING_PATH = `/${BLOCKS}/Ping`;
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

export const requestCodec = codec<RequestBatch>("strewn.internal.v1.RequestBatch");
export const replyCodec = codec<ReplyBatch>("strewn.internal.v1.ReplyBatch");
