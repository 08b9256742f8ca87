// What gateways and their clients exchange. These mirror proto/strewn/v1/objects.proto, which documents each field.

import type { ObjectInfo, ReadOptions, VolumeInfo } from "../../model/api.js";

export const OBJECTS = "strewn.v1.Objects";
export const VOLUMES = "strewn.v1.Volumes";
/** The metadata that gives the time for each step of a call. */
export const TIMEOUT_KEY = "strewn-timeout-ms";
/** The most data in one request. */
export const DATA_BYTES_MAX = 4 << 20;
/** The most data in one reply, and what the SDK puts in one request. */
export const CHUNK_BYTES = 1 << 20;

/** By their numbers in the enum `Consistency`. */
export const CONSISTENCIES = ["linearizable", "any"] as const;

export function consistencyNumber({ consistency = "linearizable" }: ReadOptions): number {
  return CONSISTENCIES.indexOf(consistency);
}

export interface ObjectName {
  pool: string;
  key: string;
}

export interface PutStart extends ObjectName {
  metadata?: Record<string, string>;
  ifVersion?: string;
  ifAbsent?: boolean;
}

export interface PutRequest {
  start?: PutStart;
  data: Uint8Array;
  end?: { size: number };
}

export interface PutProgress {
  storedBytes: number;
  info?: ObjectInfo;
}

export interface GetRequest extends ObjectName {
  offset: number;
  length?: number;
  consistency: number;
}

export interface GetResponse {
  info?: ObjectInfo;
  data: Uint8Array;
}

export interface ListRequest {
  pool: string;
  prefix: string;
  startAfter: string;
  limit: number;
}

export interface ObjectList {
  objects: ObjectInfo[];
  nextStartAfter: string;
}

export interface VolumeName {
  pool: string;
  name: string;
}

export interface VolumeHandle extends VolumeName {
  id: string;
}

export interface OpenedVolume {
  handle: VolumeHandle;
  info: VolumeInfo;
}

export interface VolumeRange {
  handle: VolumeHandle;
  offset: number;
  length: number;
}
