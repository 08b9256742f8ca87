import type { NodeCounters } from "../base/admin-types.js";
import type { RequestQueue } from "../protocol/holder/request-queue.js";
import type { Reply, Request } from "../protocol/messages.js";

/** Runs a request. If it is a read or the first round of a write, and is not refused, its time is added to the counters. */
export function timeRequest(counters: NodeCounters, queue: RequestQueue, request: Request, receivedAt?: number): Promise<Reply> {
  const { read, prepare, accept } = request;
  if (!read && !prepare && !accept?.page) return queue.run(request, receivedAt);
  const since = receivedAt ?? performance.now();
  const answer = queue.run(request, receivedAt);
  const count = ({ refusal }: Reply): void => {
    if (refusal) return;
    counters[read ? "reads" : "writes"]++;
    counters[read ? "readMicros" : "writeMicros"] += Math.round(1000 * (performance.now() - since));
  };
  answer.then(count, () => undefined);
  return answer;
}
