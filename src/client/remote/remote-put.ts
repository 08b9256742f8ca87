import { Readable } from "node:stream";
import type { Budget } from "../../base/concurrency.js";
import { StrewnError, throwIfAborted } from "../../base/errors.js";
import { NO_BYTES } from "../../protocol/header.js";
import type { ObjectInfo, PutOptions, Source } from "../../model/api.js";
import { checkTextFields } from "../../model/checks.js";
import { blocksOf, bytesOf } from "../../model/source.js";
import type { RemoteCall } from "./call.js";
import type { Gateways } from "./gateways.js";
import { CHUNK_BYTES, OBJECTS, type PutProgress, type PutRequest, type PutStart } from "./messages.js";

/** About what one long put has on its way at a time. */
const PUT_WEIGHT_BYTES_MAX = 8 << 20;

export function putThrough(gateways: Gateways, start: PutStart, source: Source, options: PutOptions): Promise<ObjectInfo> {
  if (typeof source === "string" || source instanceof Uint8Array) {
    const bytes = bytesOf(source);
    return gateways.sending.run(Math.min(bytes.length, PUT_WEIGHT_BYTES_MAX), () => transfer(gateways, start, bytes, options));
  }
  // A stream that fails before it is read would otherwise take the process down. Reading it throws that error.
  if (source instanceof Readable) source.on("error", () => undefined);
  return transfer(gateways, start, source, options);
}

async function transfer(gateways: Gateways, start: PutStart, source: Source, options: PutOptions): Promise<ObjectInfo> {
  checkTextFields(start);
  const call = await gateways.start<PutProgress>(OBJECTS, "PutWithProgress", options.signal);
  const ended = new AbortController();
  const chunks = inTurnOnceLong(blocksOf(source, CHUNK_BYTES, ended.signal), gateways.longPuts, ended.signal);
  send(call, start, chunks).catch((error: unknown) => call.abandon(error));
  try {
    return await follow(call, options);
  } finally {
    ended.abort("ended");
  }
}

/** A put that fills a chunk needs a place at the gateway. It waits for its turn here, and keeps it until it has ended. */
async function* inTurnOnceLong(chunks: AsyncIterable<Uint8Array>, turns: Budget, ended: AbortSignal): AsyncGenerator<Uint8Array> {
  let hasTurn = false;
  for await (const chunk of chunks) {
    if (!hasTurn && chunk.length === CHUNK_BYTES) {
      const giveBack = await turns.take(1);
      if (ended.aborted) giveBack();
      throwIfAborted(ended);
      ended.addEventListener("abort", giveBack);
      hasTurn = true;
    }
    yield chunk;
  }
}

async function send(call: RemoteCall<PutProgress>, start: PutStart, chunks: AsyncIterable<Uint8Array>): Promise<void> {
  let fields: Pick<PutRequest, "start"> = { start };
  let size = 0;
  let last: Uint8Array = NO_BYTES;
  const sendPart = (data: Uint8Array): Promise<boolean> => {
    const request: PutRequest = { ...fields, data };
    fields = {};
    return call.send(request);
  };
  for await (const chunk of chunks) {
    size += chunk.length;
    // Only the last chunk is short, and its last part goes with the end.
    if (chunk.length < CHUNK_BYTES) last = chunk;
    else if (!(await call.sizer.inParts(chunk, sendPart))) return;
  }
  await call.sizer.inParts(last, async (data, isLast) => {
    if (!isLast) return sendPart(data);
    call.sendLast({ ...fields, data, end: { size } } satisfies PutRequest, true);
    return true;
  });
}

async function follow(call: RemoteCall<PutProgress>, { onProgress }: PutOptions): Promise<ObjectInfo> {
  let reported: number | undefined;
  for (let reply = await call.next(); reply; reply = await call.next()) {
    try {
      if (reply.storedBytes !== reported) onProgress?.((reported = reply.storedBytes));
    } catch (error) {
      // Once the end is sent it is too late to stop the write, and an error would tell the caller that it has not happened.
      if (!call.isCommitting) call.abandon(error);
    }
    if (reply.info) return reply.info;
  }
  throw new StrewnError("OUTCOME_UNKNOWN", "the gateway ended the put without a reply");
}
