const bug = (name, file, find, replace, where) => ({ name, file: `src/${file}.ts`, find, replace, ...where });
const guard = (pattern) => ({ test: "test/healing/rollback-guard.test.js", pattern });
const scenario = (name) => ({ test: "test/simulator/simulator.test.js", pattern: `^the scenario ${name} passes` });
const [abandoned, snapshot] = ["abandoned-restore", "host-snapshot"].map(scenario);

export default [
  bug(
    "evidence waits for a map to be stored",
    "node/rollback-guard",
    "if (this.showsRollback(testimony?.remembered)) return;",
    "",
    guard("before a map is fetched"),
  ),
  bug(
    "an answer to a closed store counts",
    "node/rollback-guard",
    "||= options.watermark()?.run === own?.run;",
    "= true;",
    guard("before a map is fetched"),
  ),
  bug("a wrong slot starts a group's record", "protocol/holder/holder", "if (this.isForAnother(request))", "if (false)", {
    test: "test/cluster/refusals.test.js",
    pattern: "another node's slot",
  }),
  bug(
    "the coordinator uses a map that is not published",
    "coordinator/coordinator",
    "publishedOnly(options.network, this.publisher)",
    "options.network",
    scenario("unpublished-request"),
  ),
  bug(
    "damage erases the evidence of a rollback",
    "map/watermarks",
    "return mark.epoch > seen.epoch;",
    "return true;",
    guard("keeps the evidence"),
  ),
  bug(
    "a newer peer's evidence is ignored",
    "node/rollback-guard",
    "void this.showsRollback(remembered)",
    "",
    guard("does not list"),
  ),
  bug(
    "a node vouches for its map before it has asked",
    "node/rollback-guard",
    "return !this.hasAsked && ",
    "return false && ",
    guard("unproven"),
  ),
  bug("a restore takes an abandoned proposal", "coordinator/restore", " && !isAbandoned(one, used)", "", abandoned),
  bug("an abandoned proposal keeps out later ones", "node/map-follower", " && !this.mayGiveWay(held, proposal)", "", abandoned),
  bug("an unproven node confirms an old store", "coordinator/publisher", "beat.unproven || ", "", snapshot),
  bug("a rolled-back node confirms an old store", "coordinator/publisher", " || beat.damageId !== known?.damageId", "", snapshot),
  bug(
    "a restore chooses between histories by epoch",
    "coordinator/restore",
    "if (others.length === 0) return chosen;",
    "return chosen;",
    snapshot,
  ),
  bug(
    "a sick holder that sheds is left behind",
    "protocol/proposer/first-round",
    "if (request.read) return refusal;",
    "if (request.read || isDoubtful(this.env, node)) return refusal;",
    scenario("slow-and-shedding"),
  ),
];
