import { status, type ClientDuplexStream, type ServiceError, type StatusObject } from "@grpc/grpc-js";
import { StrewnError } from "../../base/errors.js";
import { fromStatus, verdictOf } from "../../rpc/status.js";
import type { MessageSizer } from "./message-sizer.js";

export interface CallWatcher {
  /** The gateway has shown a sign of life. */
  onReply(): void;
  onCancel(): void;
  onEnd(): void;
}

/** One call to a gateway, of any kind. It knows whether a write may have happened, and fails accordingly. */
export class RemoteCall<Reply> {
  private mayHaveWritten = false;
  private outcome: { error?: unknown } | "ok" | undefined;
  private wakeReader = (): void => undefined;
  private wakeSender = (): void => undefined;
  private readonly onAbort = (): void =>
    this.abandon(new StrewnError("ABORTED", "the call was aborted", { cause: this.signal?.reason }));

  constructor(
    private readonly stream: ClientDuplexStream<object, Reply>,
    address: string,
    private readonly signal: AbortSignal | undefined,
    private readonly watcher: CallWatcher,
    /** Shared by the calls of one connection. */
    readonly sizer: MessageSizer,
  ) {
    signal?.addEventListener("abort", this.onAbort);
    stream.on("readable", () => (watcher.onReply(), this.wakeReader()));
    stream.on("error", () => undefined);
    stream.on("status", (ending: StatusObject) => {
      if (ending.code === status.OK) return this.end("ok");
      const verdict = verdictOf(ending as ServiceError);
      if (verdict) this.end({ error: verdict });
      else this.abandon(fromStatus(ending as ServiceError, address));
    });
  }

  /** From now on, giving up leaves the outcome unknown. */
  get isCommitting(): boolean {
    return this.mayHaveWritten;
  }

  /** Resolves to whether the call goes on, once the connection has taken the message. */
  async send(request: object): Promise<boolean> {
    if (this.outcome) return false;
    await new Promise<void>((resolve) => this.stream.write(request, (this.wakeSender = () => resolve())));
    return !this.outcome;
  }

  /** `isWrite`: this message lets the gateway change something. */
  sendLast(request: object, isWrite: boolean): void {
    if (this.outcome) return;
    this.mayHaveWritten = isWrite;
    this.stream.end(request);
  }

  /** Resolves to nothing after the last reply. */
  async next(): Promise<Reply | undefined> {
    for (;;) {
      if (typeof this.outcome === "object") throw this.outcome.error;
      const reply = this.stream.read() as Reply | null;
      if (reply || this.outcome) return reply ?? undefined;
      await new Promise<void>((resolve) => (this.wakeReader = resolve));
    }
  }

  /** Leaving the loop cancels the call. */
  async *replies(): AsyncGenerator<Reply> {
    try {
      for (let reply = await this.next(); reply; reply = await this.next()) yield reply;
    } finally {
      this.cancel();
    }
  }

  cancel(): void {
    if (!this.outcome) this.onAbort();
  }

  /** Ends the call without the gateway's verdict. */
  abandon(cause: unknown): void {
    if (this.outcome) return;
    const message = `the write may or may not have happened: ${(cause as Error)?.message}`;
    this.watcher.onCancel();
    this.end({ error: this.mayHaveWritten ? new StrewnError("OUTCOME_UNKNOWN", message, { cause }) : cause });
    this.stream.cancel();
  }

  private end(outcome: { error: unknown } | "ok"): void {
    if (this.outcome) return;
    this.outcome = outcome;
    this.signal?.removeEventListener("abort", this.onAbort);
    this.watcher.onEnd();
    this.wakeReader();
    this.wakeSender();
  }
}
