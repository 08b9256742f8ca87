// The protocol's timings that depend on each other. Safety rests on none of them: a wrong one costs time or needless work.
// A node is "quiet" while it owes an answer and gives no sign of life; see `Network.quietMs`.

/** Quiet for this long, a node's work is also given to another. Its link has pinged it by then, so a live node is seldom so quiet. */
export const HEDGE_AFTER_MS = 250;

/** Quiet for this long, a node is silent, and no longer waited for. The hedge goes first, and gets time to answer. */
export const SILENT_AFTER_MS = HEDGE_AFTER_MS + 200;

/** An attempt that ends sooner cannot have found any node silent, so its reason for failing says little. */
export const HASTY_ATTEMPT_MS = SILENT_AFTER_MS;

/** A round this old hedges against live nodes too. They are likely to answer yet, so they get several times as long as quiet ones. */
export const SLOW_AFTER_MS = 4 * HEDGE_AFTER_MS;

/** A round this old that awaits only silent nodes starts again. A hedge against a slow node gets as long as that node had. */
export const STALLED_AFTER_MS = 2 * SLOW_AFTER_MS;

/** While it awaits only silent nodes, a round looks for a map that replaces them: at once, and again before it stalls. */
export const LOOK_FOR_MAP_EVERY_MS = STALLED_AFTER_MS / 2;

/** A rebuild hedges only when a client would start again, since a hedge upsets its even spread of reads. */
export const REBUILD_HEDGE_AFTER_MS = STALLED_AFTER_MS;

/** How much longer than its prepare an accept may take before it goes to the other holders too, up to `HEDGE_AFTER_MS` in all. */
export const ACCEPT_PATIENCE_MS_MIN = 20;

/** The pauses between looks at a block whose writer has yet to finish. After the last, whoever waits takes the block over. */
export const WRITER_WAITS_MS = [1, 4, 15, 50];

/** How long a live holder may hold up a write that could do without its page. Longer than a silent one, to spare a repair. */
export const STRAGGLER_WAIT_MS_MAX = STALLED_AFTER_MS + SLOW_AFTER_MS;

/** A client shrinks its window when first rounds take this long, which is before they count as slow and add hedges to the load. */
export const CONGESTED_AFTER_MS = SLOW_AFTER_MS - HEDGE_AFTER_MS;

/** A node sheds a first round that has waited this long. Its write can still offer it again before it gives up on a straggler. */
export const QUEUED_MS_MAX = STRAGGLER_WAIT_MS_MAX - SLOW_AFTER_MS;

/** About how long a request that was shed rests before it is sent again. */
export const RESEND_AFTER_MS = HEDGE_AFTER_MS;

/** A new call that nodes still shed at this age fails. A burst has passed by then. */
export const SHED_AFTER_MS = QUEUED_MS_MAX;

/** A write that is not slow has reached all of its holders by now. Until then, a missing page or an unsettled block needs no help. */
export const IN_TRANSIT_MS = SLOW_AFTER_MS;

/** Holders settle a block left half-done for this long. A live writer may first wait for a straggler, and then stall in its accept. */
export const SETTLE_AFTER_MS = STRAGGLER_WAIT_MS_MAX + STALLED_AFTER_MS;

/** A delete that lost its replies must find its id in the tombstone's log (R5), so it gets as long as any live writer. */
export const PURGE_AFTER_MS = SETTLE_AFTER_MS;

/** How often a holder looks for blocks to settle, purge or sweep. */
export const PENDING_WORK_EVERY_MS = 1000;

/** Each slot acts this much later than the one before, which by then has had a look and two rounds, and spares it the work. */
export const STAGGER_MS = PENDING_WORK_EVERY_MS + 2 * HEDGE_AFTER_MS;
