const bug = (name, file, find, replace, where) => ({ name, file: `src/${file}.ts`, find, replace, ...where });
const rules = (pattern) => ({ test: "test/hosts/rules.test.js", pattern });
const serve = (pattern) => ({ test: "test/hosts/serve.test.js", pattern });
const [steps, restore] = [rules("steps of a rotation"), rules("in a restore")];

export default [
  bug(
    "a new disk replaces the node that has its old name",
    "host/disks",
    "node.id === id && node.name === name",
    "node.name === name",
    rules("only while that has"),
  ),
  bug(
    "a name that is taken replaces a node",
    "coordinator/membership",
    " || (beat.hostNodes > 0 && !beat.replace)",
    "",
    serve("a name that is taken"),
  ),
  bug(
    "an empty mount point replaces its node",
    "host/disks",
    "if (known && !owner && !mayReplace) throw notMounted(known);",
    "",
    serve("a known disk"),
  ),
  bug(
    "a disk that holds data is replaced",
    "host/disks",
    "if (owner)\n      throw",
    "if (false)\n      throw",
    serve("a known disk"),
  ),
  bug(
    "a node that moved leaves its name behind",
    "host/disks",
    "disk !== displaced && disk !== moved",
    "disk !== displaced",
    rules("swap mount points"),
  ),
  bug(
    "a new node takes another's name",
    "host/placement",
    "if (!taken.includes(name)) return name;",
    "return name;",
    rules("names follow"),
  ),
  bug("hosts of one name are one zone", "host/placement", "isNamed || isTaken ?", "isNamed ?", rules("names follow")),
  bug(
    "a new disk replaces its neighbour",
    "coordinator/replacement-gate",
    "hostNodes ? undefined :",
    "false ? undefined :",
    rules("a new disk"),
  ),
  bug("a host founds a cluster over known disks", "host/enrolment", "if (used)", "if (false)", serve("no second cluster")),
  bug(
    "a host founds a cluster over a lost map",
    "host/coordinator-role",
    'requireExisting: folder.state.clusterId !== ""',
    "requireExisting: false",
    serve("no second cluster"),
  ),
  bug(
    "a node answers a restore for its neighbour",
    "coordinator/restore",
    "askPatiently(node.address, node.id)",
    "askPatiently(node.address)",
    restore,
  ),
  bug(
    "a takeover does without half of the nodes",
    "coordinator/restore",
    "absent.length * 2 < membersOf",
    "absent.length * 2 <= membersOf",
    restore,
  ),
  bug(
    "a password passes for a secret",
    "rpc/tickets/ticket",
    "if (!isSecret(match[1]))",
    "if (false)",
    rules("a ticket is read back"),
  ),
  bug(
    "the old ticket fails during a rotation",
    "rpc/tickets/ticket-security",
    "if (issued && other) issued.cert += await other.certify(own);",
    "",
    rules("both tickets"),
  ),
  bug("a host retires a secret that it still presents", "host/secrets", " || (secrets.length > 1 && !hasSwitched)", "", steps),
  bug(
    "a retired secret comes back from a peer",
    "host/secrets",
    "isSecret(secret) && !isRetired(state, secret));",
    "isSecret(secret));",
    steps,
  ),
];
