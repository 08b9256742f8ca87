const at = (test) => (pattern) => ({ test: `test/${test}.test.js`, pattern });
const [rules, maps] = [at("coordinator/publisher"), at("coordinator/publication")];
const [guard, folders] = [at("healing/rollback-guard"), at("healing/folders")];
const bug = (name, file, find, replace, where) => ({ name, file: `src/${file}.ts`, find, replace, ...where });

export default [
  bug("an unconfirmed coordinator stores its changes", "coordinator/map-keeper", "if (!this.isConfirmed) return (this.map = next);", "", rules("stores nothing")),
  bug("a node with another's proposal confirms the map", "coordinator/publisher", "?.hasOther === false", "", rules("stores nothing")),
  bug("half of the nodes are a majority", "map/majority", "length * 2 > members.length", "length * 2 >= members.length - 1", rules("stores nothing")),
  bug("one zone's copies publish a map", "map/majority", "Math.min(2, ", "Math.min(1, ", rules("two zones")),
  bug("a map is published before a majority has it", "coordinator/publisher", "(map) => this.isSafe(map)", "() => true", rules("two zones")),
  bug("another's proposal counts as ours", "coordinator/publisher", "descendsFrom(this.maps.stored, proposed)", "true", rules("two zones")),
  bug("the nodes that a map puts out are not counted", "coordinator/publisher", "this.published ?? map", "map", rules("puts nodes out")),
  bug("maps of one epoch are taken for the same", "map/lineage", "own === term || ", "true || ", rules("another lineage")),
  bug("a change leaves no trace in the lineage", "coordinator/map-keeper", ", lineage: nextLineage(map, this.term)", "", rules("two zones")),
  bug("a node does not store a proposal", "node/map-follower", "await this.copies.storeProposal(proposal);", "", rules("uses a proposal")),
  bug("a node uses a proposal that is not the published one", "node/map-follower", "isSameVersion(published, versionOf(storedBefore))", "true", rules("uses a proposal")),
  bug("an earlier proposal replaces a later one", "node/map-follower", "descendsFrom(held, versionOf(proposal))", "false", rules("uses a proposal")),
  bug("a restore ignores proposals", "coordinator/restore", "descendsFrom(proposal, versionOf(used))", "!used", rules("a restore takes")),
  bug("a restore takes a dead history's proposal", "coordinator/restore", "descendsFrom(proposal, versionOf(used))", "true", rules("a restore takes")),
  bug("a restored map keeps its lineage", "coordinator/restore", ", lineage: [] }", " }", rules("a restore takes")),
  bug("a coordinator ignores a node's newer map", "coordinator/membership", "publisher.checkHistory(beat);", "", maps("from a backup")),
  bug("a node serves a map that only a client has", "node/engine", "&& epoch <= known &&", "&&", at("coordinator/restore")()),
  bug("a pool is deleted behind the nodes that hold it", "coordinator/pool-deletion", "if (!down) return", "return", maps("is not deleted")),
  bug("a deletion returns while a quorum has not heard of it", "coordinator/pool-deletion", 'node.state !== "out" && !uses(node)', "false", at("simulator/simulator")("^the scenario deleted-pool passes")),
  bug("a rollback is missed once the folder has caught up", "map/watermarks", "own.commit : own.firstCommit", "own.commit : own.commit", guard("seen further")),
  bug("a rollback across damage is missed", "node/rollback-guard", "seen.epoch > this.atStart.epoch", "false", guard("seen further")),
  bug("a witness forgets the evidence", "map/watermarks", "!hasLostCommits(mark, seen) && ", "", guard("keeps the evidence")),
  bug("a node votes before anyone has answered", "node/rollback-guard", " || !this.isAnswered) return;", ") return;", guard("votes only")),
  bug("a node votes before its peers have answered", "node/rollback-guard", " || !this.hasAsked ||", " ||", guard("votes only")),
  bug("a node serves before it is cleared", "node/storage-node", " || !this.guard?.isCleared", "", folders("peers remember")),
  bug("peers forget watermarks at a restart", "node/storage-node", "await folder.readWatermarks()", "new Map()", folders("peers remember")),
  bug("empty folders push absent nodes out", "coordinator/replacement-gate", "...absent, ", "", folders("empty mount points")),
  bug("an empty folder without a name takes an address at once", "coordinator/replacement-gate", "node.address === address", "false", folders("empty mount points")),
  bug("a second disk is replaced during the first one's rebuild", "coordinator/replacement-gate", ", ...beingReplaced(map)]", "]", folders("one new disk")),
  bug("--require-existing takes an empty folder", "storage/folder", "if (mustExist && ", "if (false && ", folders("require-existing")),
];
