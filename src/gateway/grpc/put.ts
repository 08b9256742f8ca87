import type { Readable } from "node:stream";
import { joinChunks } from "../../base/bytes.js";
import { invalid, StrewnError } from "../../base/errors.js";
import type { ObjectInfo, Source } from "../../model/api.js";
import { untilAborted } from "../../base/abort.js";
import { CHUNK_BYTES, type PutRequest, type PutStart } from "../../client/remote/messages.js";
import { TRANSFER_BYTES } from "../admission-queue.js";
import { checkData, STREAM_WINDOW_BYTES, type CallContext } from "./call-context.js";

const SHORT_PUT_MESSAGES_MAX = 64;

/** Stores what a stream of `PutRequest` brings. */
export async function receivePut(
  context: CallContext,
  stream: Readable,
  onProgress?: (bytes: number) => void,
): Promise<ObjectInfo> {
  const body = new PutBody(context, stream);
  const first = await body.readAhead();
  const { pool, key, metadata, ifVersion, ifAbsent } = body.start as PutStart;
  const put = (source: Source): Promise<ObjectInfo> =>
    context.pool(pool).put(key, source, { metadata, ifVersion, ifAbsent, onProgress, signal: context.signal });
  if (body.isComplete)
    return context.queues.short.run(context, { bytes: first.length, heldBytes: first.length }, () => put(first));
  context.watchRequests();
  const need = { bytes: TRANSFER_BYTES, heldBytes: 2 * first.length + STREAM_WINDOW_BYTES };
  return context.queues.uploads.run(context, need, () => put(body.chunks(first)));
}

/** The data of a put. It ends only at an explicit end with the right size, and throws at any other. */
class PutBody {
  start: PutStart | undefined;
  isComplete = false;
  private size = 0;
  private readonly messages: AsyncIterator<PutRequest>;

  constructor(
    private readonly context: CallContext,
    stream: Readable,
  ) {
    // grpc-js would read 16 messages ahead, whatever their size, and has no option for that.
    (stream as unknown as { _readableState: { highWaterMark: number } })._readableState.highWaterMark = 1;
    this.messages = stream.iterator({ destroyOnReturn: false });
  }

  /** Reads enough to tell a short put from a long one. */
  async readAhead(): Promise<Uint8Array> {
    const chunks: Uint8Array[] = [];
    while (!this.isComplete && this.size < CHUNK_BYTES && chunks.length < SHORT_PUT_MESSAGES_MAX) chunks.push(await this.read());
    return joinChunks(chunks);
  }

  async *chunks(first: Uint8Array): AsyncGenerator<Uint8Array> {
    yield first;
    while (!this.isComplete) yield await this.read();
  }

  private async read(): Promise<Uint8Array> {
    const message = await this.nextMessage();
    if (!message) throw invalid("the stream closed without `end`, so nothing was stored; send `end` with the object's size last");
    const { start, data, end } = message;
    if (Boolean(start) === Boolean(this.start)) throw invalid("the first message of a put, and no other, must have `start`");
    this.start ??= start;
    checkData(data);
    this.size += data.length;
    if (!end) return data;
    if (end.size !== this.size) throw invalid(`\`end\` declares ${end.size} bytes but ${this.size} came, so nothing was stored`);
    if (await this.nextMessage()) throw invalid("a message came after `end`, so nothing was stored");
    this.isComplete = true;
    return data;
  }

  private async nextMessage(): Promise<PutRequest | undefined> {
    const next = this.messages.next().catch((cause: unknown) => {
      throw new StrewnError("ABORTED", "the client has gone", { cause });
    });
    const { value } = await untilAborted(next, this.context.signal);
    this.context.movedAt = performance.now();
    return value;
  }
}
