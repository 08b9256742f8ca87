const scenario = (name) => ({ test: "test/simulator/simulator.test.js", pattern: `^the scenario ${name} passes` });
const monitor = (pattern) => ({ test: "test/healing/disk-monitor.test.js", pattern });
const bug = (name, file, find, replace, where) => ({ name, file: `src/${file}.ts`, find, replace, ...where });
const [DELIVERY, MEMBERSHIP, DIAGNOSIS] = ["protocol/proposer/page-delivery", "coordinator/membership", "coordinator/diagnosis"];

export default [
  bug(
    "a new coordinator believes a heartbeat from before damage",
    MEMBERSHIP,
    "beat.knownEpoch < this.firstEpoch",
    "false",
    scenario("late-heartbeat"),
  ),
  bug(
    "a write leaves a slow holder behind without redundancy",
    DELIVERY,
    "return bearsOneMoreLoss(map, code, view, storedSlots(round));",
    "return Boolean(code && view);",
    scenario("slow-and-needed"),
  ),
  bug(
    "a write leaves a slow holder behind at a zone's cost",
    "map/sickness",
    "bearsZone ? isElsewhere(slot) : slot !== lost",
    "slot !== lost",
    scenario("slow-and-needed"),
  ),
  bug(
    "a write leaves sound holders behind too",
    DELIVERY,
    "pending && !isSick(map.nodes[target.node])",
    "pending && !target",
    scenario("slow-holder"),
  ),
  bug(
    "more sick nodes are given up than a pool bears",
    MEMBERSHIP,
    "isGivenUp && canBeRebuilt(map, node.number)",
    "isGivenUp",
    scenario("too-many-sick"),
  ),
  bug(
    "a heartbeat keeps an unreachable node up",
    DIAGNOSIS,
    'return fault !== "" || isUnreachable;',
    'return fault !== "";',
    scenario("one-way"),
  ),
  bug(
    "a restart sets a failing node's clock back",
    DIAGNOSIS,
    "Math.max(RELAPSE_WITHIN_MS_MIN, this.outAfterMs)",
    "400",
    scenario("failing-holder"),
  ),
  bug(
    "witnesses that accuse everyone are believed",
    DIAGNOSIS,
    "accused.length * 2 < members.length",
    "accused.length > 0",
    scenario("one-way"),
  ),
  bug(
    "a new coordinator lets an unreachable node back in",
    DIAGNOSIS,
    'isUnreachable: condition === "unreachable"',
    "isUnreachable: false",
    scenario("one-way"),
  ),
  bug(
    "a drained sick node takes data again",
    "coordinator/departures",
    "node.draining || stillRuns",
    "node.draining",
    scenario("failing-holder"),
  ),
  bug("a store that fails each commit is acquitted", "node/disk-monitor", "!works || ", "", monitor("^each relapse")),
  bug(
    "a store goes on in a folder that is gone",
    "node/monitored-disk",
    "store()?.journal.fail(error);",
    ";",
    monitor("that is emptied"),
  ),
  bug(
    "a store goes on without its segments",
    "node/monitored-disk",
    "present.includes(false)",
    "false",
    monitor("segments are removed"),
  ),
  bug(
    "a node writes to a bare mount point",
    "storage/folder",
    "if (this.watcher) await this.watcher.verify();",
    "",
    monitor("that is unmounted"),
  ),
  bug(
    "a store opens in a copy of its folder",
    "storage/folder",
    "await this.watcher?.verify();",
    "",
    monitor("replaced by a copy"),
  ),
];
