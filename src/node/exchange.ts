import type { ServerDuplexStream } from "@grpc/grpc-js";
import { invalid } from "../base/errors.js";
import type { Reply, Request } from "../protocol/messages.js";
import { Outbox } from "../rpc/outbox.js";
import type { ReplyBatch, RequestBatch } from "../rpc/services.js";
import { toStatus } from "../rpc/status.js";
import { isInHurry, replyBytes, requestBytes } from "../rpc/weights.js";

/** Over all streams. Beyond it only a stream with nothing in hand is read, so that none starves. */
const REQUEST_BYTES_MAX = 32 << 20;
const REQUESTS_PER_BATCH_MAX = 4096;
// A small request can have a large reply, so each stream's reads are limited by count and by what it has yet to take.
const READS_AT_ONCE_MAX = 16;
const UNSENT_REPLY_BYTES_MAX = 4 << 20;

export type ExchangeStream = ServerDuplexStream<RequestBatch, ReplyBatch>;

export interface Responder {
  /** Rejects only if the node cannot serve at all. */
  handle(request: Request): Promise<Reply>;
  mapEpoch(): number;
  /** The caller's map has this epoch. */
  noteEpoch(epoch: number): void;
}

/** Serves the streams of `Blocks.Exchange`. When a limit is reached it stops reading, and HTTP/2 pushes back. */
export class Exchanges {
  requestBytes = 0;
  readonly open = new Set<Exchange>();

  constructor(readonly responder: Responder) {}

  accept(stream: ExchangeStream): void {
    this.open.add(new Exchange(this, stream));
  }

  endAll(error: unknown): void {
    for (const exchange of this.open) exchange.end(error);
  }
}

class Exchange {
  private readonly outbox: Outbox<Reply>;
  private waitingReads: Request[] = [];
  private reading = 0;
  private inHand = 0;
  private isHalfClosed = false;

  constructor(
    private readonly all: Exchanges,
    private readonly stream: ExchangeStream,
  ) {
    this.outbox = new Outbox(
      stream,
      (replies) => ({ replies, mapEpoch: all.responder.mapEpoch() }),
      () => this.proceed(),
    );
    stream.on("data", (batch: RequestBatch) => this.receive(batch));
    stream.on("cancelled", () => this.forget());
    stream.on("error", () => this.forget());
    stream.on("end", () => {
      this.isHalfClosed = true;
      this.proceed();
    });
  }

  end(error: unknown): void {
    if (this.all.open.has(this)) this.stream.emit("error", toStatus(error));
  }

  private forget(): void {
    this.all.open.delete(this);
    for (const request of this.waitingReads) this.all.requestBytes -= requestBytes(request);
    this.waitingReads = [];
  }

  private receive({ requests, mapEpoch }: RequestBatch): void {
    if (!this.all.open.has(this)) return;
    if (requests.length > REQUESTS_PER_BATCH_MAX)
      return this.end(invalid(`a batch has at most ${REQUESTS_PER_BATCH_MAX} requests`));
    this.all.responder.noteEpoch(mapEpoch);
    for (const request of requests) {
      this.inHand++;
      this.all.requestBytes += requestBytes(request);
      if (request.read?.page || request.fetch || request.listGroup || request.listNames) this.waitingReads.push(request);
      else this.start(request, false);
    }
    this.proceed();
  }

  private start(request: Request, isRead: boolean): void {
    const bytes = requestBytes(request);
    const finish = (): void => {
      this.inHand--;
      this.all.requestBytes -= bytes;
      if (isRead) this.reading--;
      this.proceed();
    };
    if (isRead) this.reading++;
    this.all.responder.handle(request).then(
      (reply) => {
        reply.id = request.id;
        this.outbox.push(reply, replyBytes(reply), isInHurry(request));
        finish();
      },
      (error: unknown) => {
        this.end(error);
        finish();
      },
    );
  }

  private proceed(): void {
    if (!this.all.open.has(this)) return;
    const isBackedUp = this.outbox.unsentBytes > UNSENT_REPLY_BYTES_MAX;
    while (!isBackedUp && this.reading < READS_AT_ONCE_MAX && this.waitingReads.length > 0) {
      this.start(this.waitingReads.shift() as Request, true);
    }
    const isOverBudget = this.inHand > 0 && (this.all.requestBytes > REQUEST_BYTES_MAX || this.inHand > REQUESTS_PER_BATCH_MAX);
    if (isBackedUp || isOverBudget) this.stream.pause();
    else if (this.stream.isPaused()) this.stream.resume();
    if (this.isHalfClosed && this.inHand === 0 && this.outbox.unsentBytes === 0) {
      this.forget();
      this.stream.end();
    }
  }
}
