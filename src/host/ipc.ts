// Calls, in both directions, between a host's supervisor and one of its processes.

import { messageOf, StrewnError, type ErrorCode } from "../base/errors.js";

/** Each method takes one value that JSON can carry, and gives one. */
type Methods<T> = { [Name in keyof T]: (argument: never) => unknown };

type Message =
  | { id: number; method: string; argument: unknown }
  | { id: number; result?: unknown; error?: { code: ErrorCode; message: string } };

/** A child process, or `process` within one. */
interface Port {
  send?(message: Message, onSent: (error: Error | null) => void): unknown;
  on(event: "message", listener: (message: unknown) => void): unknown;
  once(event: "disconnect", listener: () => void): unknown;
}

/** Its callers wait for one call before they make the next, so only a process that hangs can gather this many. */
const PENDING_MAX = 1024;

export class Ipc<Theirs extends Methods<Theirs>> {
  private readonly pending = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  private lastId = 0;

  constructor(
    private readonly port: Port,
    private readonly ours: object | undefined,
  ) {
    port.on("message", (message) => void this.receive(message as Message));
    port.once("disconnect", () => this.pending.forEach(({ reject }) => reject(ended())));
  }

  call<Name extends keyof Theirs & string>(
    method: Name,
    argument: Parameters<Theirs[Name]>[0],
  ): Promise<Awaited<ReturnType<Theirs[Name]>>> {
    if (this.pending.size >= PENDING_MAX) return Promise.reject(new StrewnError("UNAVAILABLE", "its process does not answer"));
    const id = ++this.lastId;
    const answer = new Promise((resolve, reject) => {
      this.pending.set(id, { resolve, reject });
      this.port.send?.({ id, method, argument }, (error) => error && reject(ended()));
    });
    return answer.finally(() => this.pending.delete(id)) as Promise<Awaited<ReturnType<Theirs[Name]>>>;
  }

  private async receive(message: Message): Promise<void> {
    const { id } = message;
    if (!("method" in message)) {
      const { error, result } = message;
      return error
        ? this.pending.get(id)?.reject(new StrewnError(error.code, error.message))
        : this.pending.get(id)?.resolve(result);
    }
    let answer: Message;
    try {
      if (!this.ours) throw new StrewnError("REFUSED", 'this node does not run under "strewn serve"');
      answer = {
        id,
        result: await (this.ours as Record<string, (argument: unknown) => unknown>)[message.method](message.argument),
      };
    } catch (error) {
      answer = { id, error: { code: error instanceof StrewnError ? error.code : "INTERNAL", message: messageOf(error) } };
    }
    this.port.send?.(answer, () => undefined);
  }
}

function ended(): StrewnError {
  return new StrewnError("UNAVAILABLE", "its process has ended");
}
