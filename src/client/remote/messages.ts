// What gateways and their clients exchange. proto/strewn/v1/objects.proto documents each field.

import type * as wire from "../../base/generated/v1.js";
import type { Optional, Refine } from "../../base/message-types.js";
import type { ReadOptions } from "../../model/api.js";

export const OBJECTS = "strewn.v1.Objects";
export const VOLUMES = "strewn.v1.Volumes";
/** The metadata that gives the time for each step of a call. */
export const TIMEOUT_KEY = "strewn-timeout-ms";
/** The most data in one request. */
export const DATA_BYTES_MAX = 4 << 20;
/** The most data in one reply, and in one request of the SDK. */
export const CHUNK_BYTES = 1 << 20;

/** By their numbers in the enum `Consistency`. */
export const CONSISTENCIES = ["linearizable", "any"] as const;

export function consistencyNumber({ consistency = "linearizable" }: ReadOptions): number {
  return CONSISTENCIES.indexOf(consistency);
}

export type PutStart = Optional<wire.PutStart, "metadata" | "ifAbsent">;

export type PutRequest = Refine<wire.PutRequest, { start?: PutStart }>;

export type PutProgress = wire.PutProgress;

export type GetResponse = wire.GetResponse;

export type ObjectList = wire.ObjectList;

export type VolumeHandle = wire.VolumeHandle;

export type OpenedVolume = Required<wire.OpenedVolume>;
