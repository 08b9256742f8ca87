// What a host's supervisor and its worker processes ask of each other.

import type { HostInfo } from "../base/generated/internal.js";
import type { CoordinatorServerOptions } from "../coordinator/server.js";
import type { Credentials } from "../gateway/s3/access-keys.js";
import type { GatewayOptions } from "../gateway/server.js";
import type { NodeOptions } from "../node/storage-node.js";
import type { Security } from "../rpc/security.js";

type Settings<Options> = Omit<Options, "security" | "log">;

export type Role =
  | { kind: "coordinator"; options: Settings<CoordinatorServerOptions> }
  | { kind: "gateway"; options: Settings<GatewayOptions>; keyToStore?: Credentials }
  | { kind: "nodes"; options: { listen: string; advertise?: string; httpListen?: string }; disks: number };

/** With secrets, the token and the certificates come from those. `hosts` are the names to certify. */
export interface Access {
  secrets: string[];
  hosts: string[];
  security: Security;
}

export interface Assignment {
  name: string;
  role: Role;
  access: Access;
  logLevel: string;
}

export interface Listening {
  address: string;
  http?: string;
  s3?: string;
}

/** The node that a folder belongs to. */
export interface DiskOwner {
  id: string;
  name: string;
  clusterId: string;
}

export interface NodeState extends DiskOwner {
  isServing: boolean;
  /** Its folder was unmounted, moved or emptied under it. */
  hasLostFolder: boolean;
}

export interface WorkerCalls {
  start(assignment: Assignment): Promise<Listening>;
  setSecrets(secrets: string[]): Promise<void>;
  /** Nothing if the folder is absent, or no node has joined a cluster from it. */
  ownerOf(dir: string): Promise<DiskOwner | undefined>;
  /** Stops the folder's node first, if it runs. */
  startNode(options: Settings<NodeOptions>): Promise<NodeState>;
  nodeState(dir: string): NodeState | undefined;
}

/** The service `Host` of host.proto, which workers pass on. */
export interface HostCalls {
  Inspect(request: object): HostInfo;
  AcceptSecret(request: { secret: string }): Promise<HostInfo>;
  UseSecret(request: { secret: string }): Promise<HostInfo>;
  RetireSecret(request: { secret: string }): Promise<HostInfo>;
  TakeOver(request: { without: string[] }): Promise<HostInfo>;
  Resign(request: object): Promise<HostInfo>;
  ReplaceDisk(request: { nodeId: string }): Promise<HostInfo>;
}

export interface SupervisorCalls extends HostCalls {
  /** The cluster now keeps the first S3 key. */
  noteKeyStored(request: object): Promise<void>;
}
