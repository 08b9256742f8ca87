// Looking names up, with a name server, system files and a getaddrinfo of the test's own.

import assert from "node:assert/strict";
import { hostname } from "node:os";
import { test } from "node:test";
import { NameLookup } from "../../dist/rpc/names/lookup.js";
import { searchList } from "../../dist/rpc/names/system-files.js";
import { until } from "../support/wait.js";
import { startNameServer } from "./support.js";

const FROM_SYSTEM = ["127.0.0.99"];

async function start(t, records, { askSystem = async () => FROM_SYSTEM, ...files } = {}) {
  const server = await startNameServer(records);
  const ended = new AbortController();
  t.after(() => (ended.abort(), server.close()));
  const readFiles = () => ({ hosts: "", resolvConf: "search .", nsswitchConf: "hosts: files dns", ...files });
  const names = new NameLookup({ readFiles, askSystem, dnsServers: [server.address] });
  return { asked: server.asked, find: (name, signal = ended.signal) => names.addressesOf(name, signal) };
}

test("the search list follows resolv.conf and its variables", () => {
  const cases = [
    ["search a b", "n", {}, ["n.a", "n.b", "n"]],
    ["search a b", "n.x", {}, ["n.x", "n.x.a", "n.x.b"]],
    ["search a b", "n.x.", {}, ["n.x"]],
    ["search a\ndomain b # search c", "n", {}, ["n.b", "n"]],
    ["search a.\noptions edns0 ndots:5", "n.x", {}, ["n.x.a", "n.x"]],
    ["search a\noptions ndots:0", "n", {}, ["n", "n.a"]],
    ["search a\noptions ndots:5", "n", { LOCALDOMAIN: "b", RES_OPTIONS: "ndots:0" }, ["n", "n.b"]],
    ["search .", "n", {}, ["n"]],
  ];
  for (const [resolvConf, name, env, expected] of cases) assert.deepEqual(searchList({ resolvConf }, name, env), expected);
});

test("a name is found in /etc/hosts first, and then along the search list", async (t) => {
  const hosts = "127.0.0.2 other Listed # unlisted\n::1 listed\n127.0.0.3 listed.too";
  const records = { "listed.a.test": "127.0.0.4", "unlisted.b.test": "127.0.0.5" };
  const { find, asked } = await start(t, records, { hosts, resolvConf: "search a.test b.test" });
  assert.deepEqual(await find("LISTED"), ["127.0.0.2", "::1"]);
  assert.deepEqual(await find("localhost"), ["127.0.0.1", "::1"]);
  assert.deepEqual(await find("unlisted"), ["127.0.0.5"]);
  assert.deepEqual([...new Set(asked)], ["unlisted.a.test", "unlisted.b.test"]);
  await assert.rejects(find("absent"), /absent is not known; check/);
});

test("the system is asked for the names that it would not find in DNS", async (t) => {
  const own = hostname().toLowerCase();
  const fromDns = ["127.0.0.2"];
  const cases = [
    ["files mdns4_minimal [NOTFOUND=return] dns", "node.test", fromDns],
    ["files mdns4_minimal [NOTFOUND=return] dns", "node.local", FROM_SYSTEM],
    ["files dns", "node.local", fromDns],
    ["mymachines resolve [!UNAVAIL=return] files dns", "node.test", fromDns],
    ["resolve dns", "node.local", FROM_SYSTEM],
    ["files myhostname dns", own, FROM_SYSTEM],
    ["files myhostname dns", "node.test", fromDns],
    ["files ldap dns", "node.test", FROM_SYSTEM],
    ["files dns ldap", "absent.test", FROM_SYSTEM],
    ["files", "node.test", FROM_SYSTEM],
    ["files dns", "127.1", FROM_SYSTEM],
  ];
  const records = { "node.test": fromDns[0], "node.local": fromDns[0], [own]: fromDns[0] };
  for (const [sources, name, expected] of cases) {
    const { find } = await start(t, records, { nsswitchConf: `hosts: ${sources}` });
    assert.deepEqual(await find(name), expected, `${name} by ${sources}`);
  }
});

test("a name follows its address, keeps it while DNS is silent, and loses it when DNS says so", async (t) => {
  const records = { "a.test": "127.0.0.2", "b.test": "127.0.0.2" };
  const { find } = await start(t, records);
  assert.deepEqual([await find("a.test"), await find("b.test")], [["127.0.0.2"], ["127.0.0.2"]]);
  records["a.test"] = "127.0.0.3";
  await until("the new address is found", async () => (await find("a.test"))[0] === "127.0.0.3");
  records["a.test"] = "hang";
  assert.deepEqual(await find("a.test"), ["127.0.0.3"]);
  delete records["b.test"];
  await until("the name is gone", () =>
    find("b.test").then(
      () => false,
      ({ message }) => /not known/.test(message),
    ),
  );
});

test("callers share a search, which goes on when one of them leaves", async (t) => {
  const answers = [];
  const askSystem = () => new Promise((resolve) => answers.push(resolve));
  const { find } = await start(t, {}, { nsswitchConf: "hosts: ldap", askSystem });
  const leaving = new AbortController();
  const [left, stayed] = [find("node", leaving.signal), find("node")];
  leaving.abort();
  await assert.rejects(left, { code: "ABORTED" });
  assert.equal(answers.length, 1);
  answers[0](FROM_SYSTEM);
  assert.deepEqual(await stayed, FROM_SYSTEM);
});

test("names that the system has failed to find hold one of its threads between them", async (t) => {
  const hanging = [];
  let isFirstRound = true;
  const askSystem = async (name) => {
    if (name === "live") return FROM_SYSTEM;
    if (!isFirstRound) await new Promise((resolve) => hanging.push(resolve));
    throw Object.assign(new Error(), { code: "EAI_AGAIN" });
  };
  const { find } = await start(t, {}, { nsswitchConf: "hosts: ldap", askSystem });
  const findDead = () => Promise.all(["a", "b", "c"].map((name) => assert.rejects(find(name), /cannot be looked up/)));
  await findDead();
  isFirstRound = false;
  const again = findDead();
  for (let turn = 0; turn < 3; turn++) {
    await until("the next has its turn", () => hanging.length > 0);
    assert.deepEqual(await find("live"), FROM_SYSTEM);
    assert.equal(hanging.length, 1);
    hanging.pop()();
  }
  await again;
});
