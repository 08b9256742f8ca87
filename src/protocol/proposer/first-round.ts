import { sleep } from "../../base/clock.js";
import type { GroupView } from "../../map/groups.js";
import type { Reply, Request } from "../messages.js";
import { RESEND_AFTER_MS, SLOW_AFTER_MS, STRAGGLER_WAIT_MS_MAX } from "../timings.js";
import { isDoubtful } from "./calls.js";
import type { Environment, Limits } from "./proposer.js";
import { Round } from "./round.js";

const TIME_LEFT_MS_MAX = 2 ** 31;

/**
 * The round that starts an attempt to read or write, which nodes may queue or shed. It tells them how long it will wait, and
 * tells its client's window how long they made it wait.
 */
export class FirstRound extends Round {
  /** Its write has sent an accept, so it goes ahead of new work. */
  isUnderWay = false;
  private answered = 0;
  /** When half of the holders had answered. A slow disk among them does not show in this, and a full network or processor does. */
  private halfAnsweredMs: number | undefined;
  private longestQueuedMs = 0;
  /** Requests that were shed, and have not been sent again. */
  private shedCount = 0;
  private isAwaited = false;

  constructor(
    env: Environment,
    view: GroupView,
    name: string,
    private readonly limits: Limits,
  ) {
    super(env, view, name);
  }

  protected override deliver(node: number, request: Request): Promise<Reply> {
    request.timeLeftMs = Math.min(TIME_LEFT_MS_MAX, Math.max(1, Math.ceil(this.limits.deadline - this.env.clock.elapsed())));
    if (this.isUnderWay) request.underWay = true;
    return super.deliver(node, request).then((reply) => {
      if (reply.shed) return this.afterShedding(node, request, reply);
      if (++this.answered * 2 >= this.all.length) this.halfAnsweredMs ??= this.ageMs;
      if (reply.waitedMs && !isDoubtful(this.env, node)) this.longestQueuedMs = Math.max(this.longestQueuedMs, reply.waitedMs);
      return reply;
    });
  }

  protected override async loop(limits: Limits, step: () => "end" | "wait"): Promise<void> {
    const { window } = this.limits;
    let isStuck = false;
    this.isAwaited = true;
    await super.loop(limits, () => {
      if (!isStuck && this.ageMs > SLOW_AFTER_MS && !this.isAwaitingLiveNode()) {
        isStuck = true;
        window?.noteStuck();
      }
      return step();
    });
    this.isAwaited = false;
    if (this.halfAnsweredMs !== undefined) window?.noteDelay(Math.max(this.halfAnsweredMs, this.longestQueuedMs), this.startedAt);
    else if (this.isAwaitingLiveNode()) window?.noteLeastDelay(this.ageMs, this.startedAt);
    else if (!isStuck) window?.noteStuck();
  }

  /**
   * A write that other holders have taken is offered again while it would wait for a straggler. Giving up would leave them a block
   * to settle, and going on would leave this holder a page to rebuild. A read leaves nothing, and turns to other holders.
   */
  private async afterShedding(node: number, request: Request, refusal: Reply): Promise<Reply> {
    const { clock, random } = this.env;
    this.shedCount++;
    // A sick holder says nothing of the cluster's load. Its page may be needed all the same.
    if (!isDoubtful(this.env, node)) {
      this.longestQueuedMs = Infinity;
      this.limits.window?.noteDelay(Infinity, this.startedAt);
    }
    if (request.read) return refusal;
    await sleep(clock, RESEND_AFTER_MS * (0.5 + random()));
    const isTaken = this.shedCount + this.all.filter((call) => call.failure).length < this.all.length;
    if (!this.isAwaited || !isTaken || this.ageMs > STRAGGLER_WAIT_MS_MAX) return refusal;
    this.shedCount--;
    return this.deliver(node, { ...request, underWay: this.replies.length * 2 >= this.all.length });
  }
}
