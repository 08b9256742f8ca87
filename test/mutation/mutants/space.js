const at = (test) => (pattern) => ({ test: `test/${test}.test.js`, pattern });
const [inEtcd, inRoom] = [at("coordinator/map-store"), at("coordinator/map-room")];
const scenario = (name) => at("simulator/simulator")(`^the scenario ${name} passes`);
const bug = (name, file, find, replace, where) => ({ name, file: `src/${file}.ts`, find, replace, ...where });
const [STORE, VALUE, ROOM] = ["coordinator/etcd/map-store", "coordinator/etcd/map-value", "coordinator/map-room"];
const [COORDINATOR, REBUILD] = ["coordinator/coordinator", "protocol/jobs/rebuild"];
const [noRoom, fullMap] = [scenario("no-room"), scenario("full-map")];

export default [
  bug(
    "data that has left frees no space",
    "storage/compaction-policy",
    "if (hasShrunk) for",
    "if (false) for",
    at("storage/compaction-policy")("a full disk gets back"),
  ),
  bug("a rebuild fetches what has no room", REBUILD, "if (!this.room.isThereFor(pageBytes)) return withoutRoom;", "", noRoom),
  bug("a rebuild under a quota never rests", REBUILD, "this.room.note(reply, bytes.length);", "", noRoom),
  bug("a resting rebuild goes through its list", REBUILD, "!rest || group.lacking > rest.pages", "true", noRoom),
  bug("room does not wake a rebuild", REBUILD, "this.room.isThereFor(rest.pageBytes) || ", "", noRoom),
  bug(
    "a new node takes no resting slot",
    "coordinator/relief",
    "return from && { ...move, slot: from.slot };",
    "return undefined;",
    scenario("room-added"),
  ),
  bug(
    "a node whose rebuild rests gets more slots",
    "coordinator/healing",
    " || awaitsRoom(survey, move.node)",
    "",
    scenario("room-added"),
  ),
  bug("a new pool takes healing's room", COORDINATOR, 'shortage(next, "pool")', 'shortage(next, "any")', fullMap),
  bug("a new pool leaves no room to lose a zone", ROOM, " - reserveBytes(map, purpose, limit)", "", inRoom("100 uneven nodes")),
  bug("a rebuild is too large for the map", ROOM, "after === before || !this.shortage(after, purpose)", "true", fullMap),
  bug(
    "a step leaves out the groups nearest to loss",
    ROOM,
    "b.absent - a.absent",
    "a.absent - b.absent",
    inRoom("nearest to loss"),
  ),
  bug(
    "a damaged node that cannot rejoin is never replaced",
    "coordinator/membership",
    "if (shortage) this.heardAt.delete(number);",
    "",
    fullMap,
  ),
  bug(
    "a map of level 1 is stored in the new format",
    VALUE,
    "if (isOneValue(map)) return { head",
    "if (false) return { head",
    at("compatibility/upgrade-etcd")("large map"),
  ),
  bug("saves share the keys of their parts", VALUE, 'head.toString("hex", 1, COUNT_AT)', '"00"', inEtcd("cut off, or overtaken")),
  bug("a save deletes its own parts", STORE, "deletion(`/${saveId}0`,", "deletion(`/${saveId}/`,", inEtcd("stored in parts")),
  bug(
    "a reader takes replaced parts for damage",
    STORE,
    "if (found?.mod_revision === revision) throw",
    "throw",
    inEtcd("whose parts go"),
  ),
];
