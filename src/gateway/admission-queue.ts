import { setTimeout as delay } from "node:timers/promises";
import { untilAborted } from "../base/abort.js";
import { Budget } from "../base/concurrency.js";
import { OverloadError, StrewnError, throwIfAborted } from "../base/errors.js";

/** About what a long upload or download holds: the blocks under way, and a message. */
export const TRANSFER_BYTES = 16 << 20;

const WAITING_CALLS_MAX = 4096;
const LOOK_EVERY_MS = 100;

export interface QueueLimits {
  /** What its calls are, for messages. */
  name: string;
  /** What the calls under way may hold. */
  bytesMax: number;
  /** What the waiting calls may have brought with them. */
  waitingBytesMax: number;
  /** A call that moves nothing for this long is ended, if others wait for its place. Default: none is ended. */
  idleMsMax?: number;
}

export interface AdmittedCall {
  signal: AbortSignal;
  /** How long it waits while nothing in the queue moves. Default: until its signal aborts. */
  timeoutMs?: number;
  /** When it last moved data, by `performance.now`. The queue sets it on admission, and the call from then on. */
  movedAt?: number;
  /** Ends the call. A queue with `idleMsMax` needs it. */
  abort?(reason: StrewnError): void;
}

/** A first-come share of the gateway's memory. A call that does not fit waits unread, which pushes back on its client. */
export class AdmissionQueue {
  waitingCalls = 0;
  private readonly budget: Budget;
  private readonly inside = new Set<AdmittedCall>();
  private waitingBytes = 0;
  private leftAt = 0;

  constructor(private readonly limits: QueueLimits) {
    this.budget = new Budget(() => limits.bytesMax);
  }

  /**
   * Runs a task that needs `bytes`, for a call that holds `heldBytes` while it waits. The task never starts if the call's signal
   * aborts first (`ABORTED`), or if too much waits already or the wait times out (`UNAVAILABLE`).
   */
  async run<T>(call: AdmittedCall, need: { bytes: number; heldBytes?: number }, task: () => Promise<T>): Promise<T> {
    const giveBack = await this.enter(call, need.bytes, need.heldBytes ?? 0);
    call.movedAt = performance.now();
    this.inside.add(call);
    try {
      return await task();
    } finally {
      this.inside.delete(call);
      this.leftAt = performance.now();
      giveBack();
    }
  }

  private async enter(call: AdmittedCall, bytes: number, heldBytes: number): Promise<() => void> {
    if (this.waitingCalls >= WAITING_CALLS_MAX || this.waitingBytes + heldBytes > this.limits.waitingBytesMax) throw this.busy();
    this.waitingCalls++;
    this.waitingBytes += heldBytes;
    const turn = this.budget.take(bytes).finally(() => this.waitingCalls--);
    const { signal, timeoutMs = Infinity } = call;
    try {
      if (timeoutMs === Infinity && this.limits.idleMsMax === undefined) return await untilAborted(turn, signal);
      for (const since = performance.now(); ;) {
        const giveBack = await Promise.race([turn, delay(LOOK_EVERY_MS, undefined, { ref: false })]);
        if (giveBack) return giveBack;
        throwIfAborted(signal);
        if (performance.now() - Math.max(since, this.endStalledCalls()) > timeoutMs) throw this.busy();
      }
    } catch (error) {
      void turn.then((giveBack) => giveBack());
      throw error;
    } finally {
      this.waitingBytes -= heldBytes;
    }
  }

  /** Returns when anything in the queue last moved. */
  private endStalledCalls(): number {
    const { idleMsMax = Infinity } = this.limits;
    let latest = this.leftAt;
    for (const call of this.inside) {
      const { movedAt = 0 } = call;
      latest = Math.max(latest, movedAt);
      if (performance.now() - movedAt <= idleMsMax) continue;
      call.abort?.(new StrewnError("UNAVAILABLE", `the call moved nothing for ${idleMsMax} ms while others waited; try again`));
    }
    return latest;
  }

  private busy(): StrewnError {
    return new OverloadError(`the gateway has too many ${this.limits.name} under way; try again, or add a gateway`);
  }
}
