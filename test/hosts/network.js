// Hosts for a script that runs in namespaces of its own. Each has its own address, name, /srv and /var/lib.

import { execFileSync } from "node:child_process";
import { appendFileSync, mkdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { launch, MAIN } from "../cli/support.js";
import { until } from "../support/wait.js";

const SUBNET = "10.77.0";
export const BRIDGE = "br0";
export const OWN_ADDRESS = `${SUBNET}.254`;

const sh = (script) => execFileSync("sh", ["-ec", script]);

export function makeNetwork() {
  sh(`mount -t tmpfs tmpfs /run; ip link set lo up
      ip link add ${BRIDGE} type bridge; ip address add ${OWN_ADDRESS}/24 dev ${BRIDGE}; ip link set ${BRIDGE} up`);
}

export class Host {
  constructor(number, root) {
    const name = `store${number}`;
    Object.assign(this, { name, ip: `${SUBNET}.${number}`, dir: join(root, name) });
    for (const folder of ["srv/disk1", "srv/disk2", "lib"]) mkdirSync(join(this.dir, folder), { recursive: true });
    sh(`ip netns add ${name}; ip link add ${name} type veth peer name eth0 netns ${name}; ip link set ${name} master ${BRIDGE}
        ip -n ${name} address add ${this.ip}/24 dev eth0; ip -n ${name} link set eth0 up; ip -n ${name} link set lo up`);
  }

  get published() {
    return JSON.parse(readFileSync(join(this.dir, "lib/strewn/cluster.json"), "utf8"));
  }

  /** A line for a shell on this host, in which `strewn` is the program under test. */
  run(line, env) {
    const setUp = `hostname ${this.name}; mount --bind "$0/srv" /srv; mount --bind "$0/lib" /var/lib`;
    const script = `${setUp}; ${line.replace(/^strewn /, 'exec "$1" "$2" ')}`;
    return launch(
      "ip",
      ["netns", "exec", this.name, "unshare", "--uts", "bash", "-ec", script, this.dir, process.execPath, MAIN],
      { env },
    );
  }

  /** Boots it with the same command as the last time, unless it is given one. */
  async boot(line = this.line, env = this.env) {
    Object.assign(this, { line, env });
    sh(`ip link set ${this.name} up`);
    await until("its link is up", () => String(sh(`ip link show ${this.name}`)).includes("state UP"));
    this.serving = this.run(line, env);
    for (const output of [this.serving.child.stdout, this.serving.child.stderr])
      output.on("data", (chunk) => appendFileSync(join(this.dir, "log"), chunk));
    await this.serving.untilOutput(/"msg":"serving"/);
  }

  /** As in a power cut: its connections are not closed. */
  async kill() {
    sh(`ip link set ${this.name} down`);
    this.serving.child.kill("SIGKILL");
    await this.serving.ended;
  }

  async shutDown() {
    this.serving.child.kill("SIGTERM");
    return (await this.serving.ended).code;
  }

  /** Leaves the empty mount point. Returns the function that mounts the disk again. */
  unmount(disk) {
    const [point, away] = [join(this.dir, "srv", disk), join(this.dir, `${disk}.away`)];
    rmSync(away, { recursive: true, force: true });
    renameSync(point, away);
    mkdirSync(point);
    return () => renameSync(away, point);
  }
}
