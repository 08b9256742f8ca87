const at = (test) => (pattern) => ({ test: `test/${test}.test.js`, pattern });
const [marks, oldServers] = [at("storage/levels"), at("compatibility/old-servers")];
const scenario = (name) => at("simulator/simulator")(`^the scenario ${name} passes`);
const bug = (name, file, find, replace, where) => ({ name, file: `src/${file}.ts`, find, replace, ...where });
const [UPGRADES, FOLDER, GATE] = ["coordinator/upgrades", "storage/folder", "protocol/holder/pool-level"];

export default [
  bug("holders ignore a pool's level", GATE, "if (!map.level) return undefined;", "return undefined;", scenario("raised-pool")),
  bug("a stale map is taken for an old client's", GATE, "request.level && epoch < pool.epoch", "false", scenario("raised-pool")),
  bug(
    "a pool's level rises without its quorums",
    UPGRADES,
    "await this.publisher.untilFenced(raised.epoch, poolNamed(raised, name));",
    "",
    scenario("raised-pool"),
  ),
  bug(
    "a pool's level rises above the cluster's",
    UPGRADES,
    "if (levelOf(map) >= level) return;",
    "return;",
    scenario("raised-pool"),
  ),
  bug("a pool's level rises without its epoch", UPGRADES, ", epoch: map.epoch + 1", "", scenario("raised-epochs")),
  bug("an upgrade finishes with an old node", UPGRADES, "...this.nodeObstacles(map), ", "", scenario("old-node")),
  bug(
    "a node that is down counts as upgraded",
    "coordinator/publisher",
    'state === "up" ? (this.epochs',
    "state ? (this.epochs",
    scenario("old-node"),
  ),
  bug("an old node is let back in", "coordinator/membership", "levelOf(beat) < levelOf(map)", "false", scenario("old-node")),
  bug(
    "an old node's answers count",
    "rpc/pages/link",
    "levelOf(batch) < clusterLevel",
    "false",
    oldServers("counts for nothing"),
  ),
  bug("nodes follow an old coordinator", "node/heartbeats", "checkLevel(address, reply, sent);", "", oldServers("nobody adopts")),
  bug("a map of a lower level is adopted", "map/lineage", "levelOf(map) < level", "false", marks("lower level")),
  bug("a restore prefers a stripped map", "coordinator/restore", "levelOf(b) - levelOf(a) || ", "", marks("highest level")),
  bug("a folder is not marked", FOLDER, "format > this.identity.format", "false", marks("marks a folder")),
  bug("a folder's mark is taken back", FOLDER, "format > this.identity.format", "true", marks("marks a folder")),
  bug("a map of an unknown level is stored", FOLDER, "levelOf(map) > LEVEL", "false", marks("marks a folder")),
  bug("a mark overwrites news of damage", FOLDER, 'this.updates.run("", ', "this.updates.run(randomUUID(), ", marks("both last")),
  bug(
    "a coordinator stores a map before the mark",
    "coordinator/map-store",
    "await this.folder.markFor(map);",
    "",
    marks("cannot mark"),
  ),
];
