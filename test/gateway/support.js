import { fork } from "node:child_process";
import { once } from "node:events";
import { credentials, makeGenericClientConstructor } from "@grpc/grpc-js";
import { service } from "../../dist/rpc/services.js";

const MAIN = new URL("../../dist/cli/main.js", import.meta.url);
const ENVIRONMENT = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^STREWN_(?!POISON_BUFFERS)/.test(name)));

/** Runs `strewn ARGS`, a server. Resolves once it serves, and rejects with its output if it exits first. */
export function startServer(args, env = {}) {
  const child = fork(MAIN, args, { env: { ...ENVIRONMENT, ...env }, silent: true, execArgv: [] });
  const closed = once(child, "close");
  const server = {
    process: child,
    output: "",
    /** Resolves to the exit code. */
    kill: async (signal = "SIGKILL") => (child.kill(signal), (await closed)[0]),
  };
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (server.output += text));
  const starting = Promise.race([once(child, "message"), closed.then(() => [])]).then(([serving]) => {
    if (!serving) throw Object.assign(new Error(server.output), { exitCode: child.exitCode });
    return Object.assign(server, serving);
  });
  return Object.assign(starting, { process: child });
}

export function startGateway(cluster, ...flags) {
  const listen = cluster.address.replace(/\d+$/, "0");
  const env = { STREWN_TOKEN: cluster.security.token ?? "" };
  return startServer(["gateway", "--coordinator", cluster.address, "--listen", listen, ...flags], env);
}

/** A client as any language would generate it, with gRPC's default limits. */
export function stubFor(t, name, address) {
  const Stub = makeGenericClientConstructor(typeof name === "string" ? service(name) : name, "Stub");
  const stub = new Stub(address, credentials.createInsecure(), {
    "grpc.enable_http_proxy": 0,
    "grpc.use_local_subchannel_pool": 1,
  });
  t.after(() => stub.close());
  return stub;
}

export function callUnary(stub, method, ...args) {
  return new Promise((resolve, reject) => stub[method](...args, (error, reply) => (error ? reject(error) : resolve(reply))));
}

export async function toArray(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}
