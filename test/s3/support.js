import assert from "node:assert/strict";
import { createHmac, hash } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { buffer } from "node:stream/consumers";
import { S3 } from "@aws-sdk/client-s3";
import pino from "pino";
import { startS3 } from "../../dist/gateway/s3/server.js";
import { TestCluster } from "../support/cluster.js";

export { chunked } from "../support/aws-chunked.js";

process.env.AWS_EC2_METADATA_DISABLED = "true";
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";

export const MiB = 1 << 20;
export const ROOT = { accessKey: "root", secretKey: "root-secret" };

export const md5 = (bytes) => hash("md5", bytes);
export const etagOf = (bytes) => `"${md5(bytes)}"`;
export const multipartEtagOf = (parts) => `"${md5(Buffer.from(parts.map(md5).join(""), "hex"))}-${parts.length}"`;
export const bodyOf = async (response) => buffer((await response).Body);

export function cut(bytes, size) {
  return Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) => bytes.subarray(index * size, (index + 1) * size));
}

/** The AWS SDK on its defaults. */
export function sdkClient(endpoint, { accessKey, secretKey } = ROOT, options = {}) {
  return new S3({
    endpoint,
    region: "us-east-1",
    credentials: { accessKeyId: accessKey, secretAccessKey: secretKey },
    ...options,
  });
}

/** A cluster of real processes, with S3 served from this one. */
export class S3Fixture {
  #stops = [];
  #buckets = 0;

  async start(options = {}) {
    this.cluster = await TestCluster.start({ nodes: 3, pools: {}, ...options });
    this.endpoint = await this.addGateway();
    this.s3 = this.client();
  }

  /** Resolves to its endpoint. It shares nothing with the others but the cluster. */
  async addGateway(options = {}) {
    const log = pino({ level: process.env.STREWN_LOG_LEVEL ?? "warn" }, pino.destination({ fd: 2, sync: true }));
    const common = { listen: "127.0.0.1:0", security: {}, log, code: "2+1", staticKey: ROOT };
    const server = await startS3({ cluster: await this.cluster.connect(), ...common, ...options });
    this.#stops.push(() => server.stop());
    return `${options.security?.tls ? "https" : "http"}://${server.address}`;
  }

  client({ key, endpoint = this.endpoint, ...options } = {}) {
    const client = sdkClient(endpoint, key, options);
    this.#stops.unshift(() => client.destroy());
    return client;
  }

  async newBucket() {
    const Bucket = `bucket-${++this.#buckets}`;
    await this.s3.createBucket({ Bucket });
    return Bucket;
  }

  async keysIn(bucket) {
    const keys = [];
    for await (const { key } of this.cluster.pool(bucket).list()) keys.push(key);
    return keys;
  }

  /** Waits until a bucket's blocks hold from `least` to `most` bytes, before redundancy. */
  untilStored(bucket, least, most) {
    const fits = ({ name, storedBytes }) => name === bucket && storedBytes >= least && storedBytes <= most;
    return this.cluster.untilStatus(`${bucket} takes ${least} to ${most} bytes`, ({ pools }) => pools.some(fits));
  }

  /** Sends a request exactly as given. `body` may be a function of the signature, for signed chunks. */
  async raw(method, target, { body, ...options } = {}) {
    const { outgoing, signing } = this.open(method, target, options);
    outgoing.end(typeof body === "function" ? body(signing) : body);
    return answerTo(outgoing);
  }

  /** Signs and starts a request, and leaves its body to the caller. */
  open(method, target, { headers = {}, unsigned = {}, endpoint = this.endpoint, ...options } = {}) {
    const signing = sign(method, target, { host: new URL(endpoint).host, ...headers }, options);
    const outgoing = request(endpoint, { method, path: target, headers: { ...signing.headers, ...unsigned }, agent: false });
    outgoing.on("error", () => undefined);
    return { outgoing, signing };
  }

  async stop() {
    for (const stop of this.#stops) await stop();
    await this.cluster?.stop();
  }
}

export async function answerTo(outgoing) {
  const [incoming] = await once(outgoing, "response");
  const body = await buffer(incoming);
  return { status: incoming.statusCode, headers: incoming.headers, body, code: /<Code>(\w+)</.exec(body.subarray(0, 200))?.[1] };
}

/** Signature Version 4, written apart from the gateway's. The target must be in its canonical encoding. */
function sign(method, target, given, { key = ROOT, date = new Date() }) {
  const timestamp = date.toISOString().replace(/[-:]|\.\d+/g, "");
  const scope = `${timestamp.slice(0, 8)}/us-east-1/s3/aws4_request`;
  const hmac = (secret, text) => createHmac("sha256", secret).update(text).digest();
  const secret = scope.split("/").reduce(hmac, `AWS4${key.secretKey}`);
  const signLines = (kind, ...lines) => hmac(secret, [kind, timestamp, scope, ...lines].join("\n")).toString("hex");
  const headers = { "x-amz-date": timestamp, "x-amz-content-sha256": "UNSIGNED-PAYLOAD", ...given };
  const names = Object.keys(headers).sort();
  const [path, search] = target.split("?");
  const query = (search?.split("&") ?? []).map((pair) => (pair.includes("=") ? pair : `${pair}=`)).sort();
  const lines = names.map((name) => `${name}:${headers[name]}\n`).join("");
  const canonical = [method, path, query.join("&"), lines, names.join(";"), headers["x-amz-content-sha256"]].join("\n");
  const signature = signLines("AWS4-HMAC-SHA256", hash("sha256", Buffer.from(canonical, "latin1")));
  const authorization = `AWS4-HMAC-SHA256 Credential=${key.accessKey}/${scope}, SignedHeaders=${names.join(";")}, Signature=${signature}`;
  return { headers: { ...headers, authorization }, signature, signLines };
}

/** For a call of the SDK, or a raw request. The answer to a HEAD has no code. */
export async function assertRefused(call, status, code, what) {
  const got = await call.catch((error) => {
    if (!error.$metadata?.httpStatusCode) throw error;
    return { status: error.$metadata.httpStatusCode, code: error.name };
  });
  assert.deepEqual([what, got.status, code && got.code], [what, status, code]);
}

/** Uploads parts, and resolves to what completing them takes. */
export async function uploadParts(s3, target, parts, options = {}) {
  const { UploadId } = await s3.createMultipartUpload({ ...target, ...options });
  const Parts = [];
  for (const [index, Body] of parts.entries()) {
    const { ChecksumAlgorithm } = options;
    const { $metadata, ...part } = await s3.uploadPart({ ...target, UploadId, PartNumber: index + 1, Body, ChecksumAlgorithm });
    Parts.push({ ...part, PartNumber: index + 1 });
  }
  return { ...target, UploadId, MultipartUpload: { Parts } };
}
