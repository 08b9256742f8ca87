import { execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { EtcdClient } from "../../dist/coordinator/etcd/client.js";
import { DEFAULT_SETTINGS } from "../../dist/coordinator/map-keeper.js";
import { Endpoint } from "../../dist/rpc/channel.js";
import { DISCOVERY } from "../../dist/rpc/services.js";
import { until } from "../support/wait.js";

// Where the system has them, a loopback address of this process's own keeps others off the ports that it picks.
const OWN_HOST = process.platform === "linux" ? `127.${1 + (process.pid % 250)}.${(process.pid >> 8) % 250}.254` : "127.0.0.1";
const handedOut = new Set();

export const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

/** For a server that must be told its port. */
export async function freeAddress() {
  const server = createServer().listen(0, OWN_HOST);
  await once(server, "listening");
  const address = `${OWN_HOST}:${server.address().port}`;
  await once(server.close(), "close");
  if (handedOut.has(address)) return freeAddress();
  handedOut.add(address);
  return address;
}

export function tempFolder(t) {
  const dir = mkdtempSync(join(tmpdir(), "strewn-test-"));
  t.after(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export async function callOnce(address, service, method, request = {}, security = {}) {
  const endpoint = new Endpoint(address, security);
  return endpoint.call(service, method, request, { timeoutMs: 10_000 }).finally(() => endpoint.close());
}

/** An empty map, as it is decoded. `mark` tells two of one epoch apart. */
export function mapOf(epoch, mark = "") {
  const empty = {
    nodes: [],
    pools: [],
    deletedPools: [],
    lineage: [],
    leapFrom: 0,
    leapTo: 0,
    foundedByServe: false,
    hadDefaultPool: false,
  };
  return { clusterId: "c", epoch, level: 0, ...empty, settings: DEFAULT_SETTINGS, coordinators: [mark] };
}

/** A map that takes about this many bytes when it is compressed. */
export function bulkyMap(level, epoch, bytes) {
  return { ...mapOf(epoch, randomBytes(bytes).toString("base64")), level };
}

export async function mapAt({ address }) {
  return (await callOnce(address, DISCOVERY, "Describe")).map;
}

export class EtcdMember {
  constructor(url, args) {
    Object.assign(this, { url, args });
  }

  start() {
    // etcd reads its flags from variables too, and starts on some processors only when told that they are unsupported.
    const env = { PATH: process.env.PATH, ...(process.arch === "arm64" && { ETCD_UNSUPPORTED_ARCH: "arm64" }) };
    this.process = spawn("etcd", this.args, { stdio: "ignore", env });
    this.exited = once(this.process, "exit");
  }

  async kill() {
    this.process.kill("SIGKILL");
    await this.exited;
  }

  async isLeader() {
    const client = new EtcdClient({ urls: [this.url] });
    const { reply } = await client.call("maintenance/status", {}).finally(() => client.close());
    return reply.leader === reply.header.member_id;
  }
}

/** Real etcd processes. With `tls` (PEM, and `paths` to the same), they demand a client certificate. */
export async function startEtcd(size, tls, flags = []) {
  const dir = mkdtempSync(join(tmpdir(), "strewn-etcd-"));
  const plans = [];
  for (let at = 0; at < size; at++) {
    plans.push({
      name: `m${at}`,
      url: `${tls ? "https" : "http"}://${await freeAddress()}`,
      peer: `http://${await freeAddress()}`,
    });
  }
  const common = [`--initial-cluster=${plans.map(({ name, peer }) => `${name}=${peer}`)}`, ...flags];
  if (tls) common.push(`--cert-file=${tls.paths.cert}`, `--key-file=${tls.paths.key}`, `--trusted-ca-file=${tls.paths.ca}`);
  if (tls) common.push("--client-cert-auth");
  const members = plans.map(({ name, url, peer }) => {
    const clients = [`--listen-client-urls=${url}`, `--advertise-client-urls=${url}`];
    const peers = [`--listen-peer-urls=${peer}`, `--initial-advertise-peer-urls=${peer}`];
    return new EtcdMember(url, [`--name=${name}`, `--data-dir=${join(dir, name)}`, ...clients, ...peers, ...common]);
  });
  const urls = members.map(({ url }) => url);
  const stop = async () => {
    await Promise.all(members.map((member) => member.kill()));
    rmSync(dir, { recursive: true, force: true });
  };
  const client = new EtcdClient({ urls, tls });
  try {
    for (const member of members) member.start();
    await until("etcd has a quorum", () => client.call("kv/range", { key: client.key("any") }), 30_000);
    return { members, urls, stop };
  } catch (error) {
    await stop();
    throw error;
  } finally {
    client.close();
  }
}

/** A certificate for this process's loopback addresses that is its own authority. */
export function selfSigned(dir) {
  const paths = { ca: join(dir, "cert.pem"), cert: join(dir, "cert.pem"), key: join(dir, "key.pem") };
  const subject = ["-subj", "/CN=test", "-addext", `subjectAltName=IP:127.0.0.1,IP:${OWN_HOST}`];
  const keyType = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"];
  execFileSync("openssl", ["req", "-x509", ...keyType, ...subject, "-keyout", paths.key, "-out", paths.cert], { stdio: "pipe" });
  const [cert, key] = [readFileSync(paths.cert, "utf8"), readFileSync(paths.key, "utf8")];
  return { ca: cert, cert, key, paths };
}
