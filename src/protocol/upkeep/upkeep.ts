import { JobRunner, type Job } from "../../base/job.js";
import { stewardOf } from "../../map/groups.js";
import { scrubGroup } from "../scrub.js";
import { rootOf } from "../tally.js";
import { catchUpJob } from "./catch-up.js";
import { joinJob } from "./join.js";
import { idleMs, postsWhere, type Keeper } from "./keeper.js";
import { leftoversJob } from "./leftovers.js";
import { RebuildJob } from "./rebuild.js";
import { tidyJob } from "./tidy.js";

/** The background jobs by which one node keeps its share of the cluster whole. */
export class Upkeep {
  private readonly join: JobRunner;
  private readonly runners: JobRunner[];

  constructor(keeper: Keeper, extraJobs: Job[] = []) {
    const run = (job: Job): JobRunner => new JobRunner(job, keeper.proposer.clock, keeper.log);
    const rebuild = run(new RebuildJob(keeper));
    const wakeRebuild = (): void => rebuild.wake();
    this.join = run(joinJob(keeper, wakeRebuild));
    const others = [
      catchUpJob(keeper, wakeRebuild),
      tidyJob(keeper),
      leftoversJob(keeper.holder),
      scrubJob(keeper),
      ...extraJobs,
    ];
    this.runners = [rebuild, this.join, ...others.map(run)];
  }

  onNewMap(): void {
    this.join.wake();
  }

  async stop(): Promise<void> {
    await Promise.all(this.runners.map((runner) => runner.stop()));
  }
}

/** Each group's steward scrubs it once in each interval. */
function scrubJob(keeper: Keeper): Job {
  const { holder, proposer, log } = keeper;
  return {
    name: "scrub",
    idleMs: 5000,
    async step(stop) {
      const intervalMs = holder.ledger.map().settings.scrubIntervalMs;
      if (intervalMs === 0) return "idle";
      const due = postsWhere(keeper, (group) => idleMs(keeper, { changedAtMs: group.scrubbedAtMs }) >= intervalMs);
      for (const { view, group } of due.filter(({ view }) => stewardOf(holder.ledger.map(), view) === holder.node)) {
        if (stop.aborted) break;
        const { blocks } = rootOf(group.branches);
        const size = { blocks, bytes: group.bytes };
        const badPages = blocks > 0 ? (await scrubGroup(proposer, view, size, stop)).badPages : [];
        for (const page of badPages) log.warn(page, "scrub found a bad page");
        group.scrubbedAtMs = Math.floor(proposer.clock.now());
        holder.store.putGroup(group, "lazy");
      }
      return "idle";
    },
  };
}
