// The tools that people use, each on its defaults, with a node killed while it uploads.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { cpSync, createReadStream, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { after, before, test } from "node:test";
import { promisify } from "node:util";
import { paginateListObjectsV2 } from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { inParallel } from "../../dist/base/concurrency.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { skipUnlessLong, skipWithout } from "../support/tools.js";
import { until } from "../support/wait.js";
import { cut, etagOf, MiB, multipartEtagOf, ROOT, S3Fixture } from "./support.js";

const LARGE = bytesFor("large", 200_000_000);
const AWKWARD_NAMES = ["with space", "a+b", "100%", "a&b=c", "<tag>", "é 日本語 😀", "deep/er/still/file", "..dots", "q?#"];

const fixture = new S3Fixture();
const inDir = (...names) => join(fixture.cluster.dir, ...names);

before(async () => {
  await fixture.start({ nodes: 4 });
  cpSync(new URL("../../src", import.meta.url), inDir("tree"), { recursive: true });
  for (const [index, name] of AWKWARD_NAMES.entries()) write(inDir("tree", name), bytesFor(name, index * 40_000));
  write(inDir("large"), LARGE);
});
after(() => fixture.stop());

function write(path, bytes) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, bytes);
}

/** The ETag that each file of a folder should have, by path. */
function etagsIn(dir) {
  const files = readdirSync(dir, { recursive: true }).filter((name) => statSync(join(dir, name)).isFile());
  return Object.fromEntries(files.map((name) => [name, etagOf(readFileSync(join(dir, name)))]));
}

async function listedEtags(Bucket) {
  const etags = {};
  for await (const { Contents = [] } of paginateListObjectsV2({ client: fixture.s3 }, { Bucket })) {
    for (const { Key, ETag } of Contents) etags[Key] = ETag;
  }
  return etags;
}

/** Runs a tool that knows only this gateway, with the settings of docs/s3.md. Resolves to all that it printed. */
async function run(program, ...args) {
  const { host } = new URL(fixture.endpoint);
  const s3cfg = {
    access_key: ROOT.accessKey,
    secret_key: ROOT.secretKey,
    host_base: host,
    host_bucket: host,
    use_https: "False",
  };
  write(inDir("home", ".s3cfg"), ["[default]", ...Object.entries(s3cfg).map((pair) => pair.join(" = "))].join("\n"));
  const remote = {
    type: "s3",
    provider: "Other",
    endpoint: fixture.endpoint,
    access_key_id: ROOT.accessKey,
    secret_access_key: ROOT.secretKey,
  };
  write(inDir("home", ".rclone.conf"), ["[strewn]", ...Object.entries(remote).map((pair) => pair.join(" = "))].join("\n"));
  const env = {
    PATH: process.env.PATH,
    HOME: inDir("home"),
    LC_ALL: "C.UTF-8",
    AWS_ACCESS_KEY_ID: ROOT.accessKey,
    AWS_SECRET_ACCESS_KEY: ROOT.secretKey,
    AWS_DEFAULT_REGION: "us-east-1",
    AWS_EC2_METADATA_DISABLED: "true",
  };
  const { stdout, stderr } = await promisify(execFile)(program, args, { env, timeout: 180_000, maxBuffer: 64 * MiB });
  return stdout + stderr;
}

const aws = (...args) => run("aws", "--endpoint-url", fixture.endpoint, "s3", ...args);

async function sdkDownload(Bucket, Key, path) {
  mkdirSync(dirname(path), { recursive: true });
  await writeFile(path, (await fixture.s3.getObject({ Bucket, Key })).Body);
}

const CLIENTS = {
  "the AWS SDK": {
    programs: [],
    partBytes: 5 * MiB,
    makeBucket: (Bucket) => fixture.s3.createBucket({ Bucket }),
    syncUp: (dir, Bucket) =>
      inParallel(Object.keys(etagsIn(dir)), 8, (Key) =>
        fixture.s3.putObject({ Bucket, Key, Body: createReadStream(join(dir, Key)) }),
      ),
    syncDown: async (Bucket, dir) =>
      inParallel(Object.keys(await listedEtags(Bucket)), 8, (Key) => sdkDownload(Bucket, Key, join(dir, Key))),
    upload: (path, Bucket) =>
      new Upload({ client: fixture.s3, params: { Bucket, Key: "large", Body: createReadStream(path) } }).done(),
    async removeBucket(Bucket) {
      await fixture.s3.deleteObjects({
        Bucket,
        Delete: { Objects: Object.keys(await listedEtags(Bucket)).map((Key) => ({ Key })) },
      });
      await fixture.s3.deleteBucket({ Bucket });
    },
  },
  awscli: {
    programs: ["aws"],
    isSlow: true,
    partBytes: 8 * MiB,
    makeBucket: (bucket) => aws("mb", `s3://${bucket}`),
    syncUp: (dir, bucket) => aws("sync", dir, `s3://${bucket}`),
    syncDown: (bucket, dir) => aws("sync", `s3://${bucket}`, dir),
    upload: (path, bucket) => aws("cp", path, `s3://${bucket}/large`),
    move: (bucket, from, to) => aws("mv", `s3://${bucket}/${from}`, `s3://${bucket}/${to}`),
    removeBucket: (bucket) => aws("rb", "--force", `s3://${bucket}`),
  },
  rclone: {
    programs: ["rclone"],
    isSlow: true,
    partBytes: 5 * MiB,
    makeBucket: (bucket) => run("rclone", "mkdir", `strewn:${bucket}`),
    syncUp: (dir, bucket) => run("rclone", "sync", dir, `strewn:${bucket}`),
    syncDown: (bucket, dir) => run("rclone", "sync", `strewn:${bucket}`, dir),
    // By default it uses parts only above 200 MiB.
    upload: (path, bucket) => run("rclone", "copyto", "--s3-upload-cutoff=100M", path, `strewn:${bucket}/large`),
    move: (bucket, from, to) => run("rclone", "moveto", `strewn:${bucket}/${from}`, `strewn:${bucket}/${to}`),
    removeBucket: (bucket) => run("rclone", "purge", `strewn:${bucket}`),
  },
  s3cmd: {
    programs: ["s3cmd"],
    isSlow: true,
    partBytes: 15 * MiB,
    makeBucket: (bucket) => run("s3cmd", "mb", `s3://${bucket}`),
    syncUp: (dir, bucket) => run("s3cmd", "sync", `${dir}/`, `s3://${bucket}/`),
    syncDown: (bucket, dir) => run("s3cmd", "sync", `s3://${bucket}/`, `${dir}/`),
    upload: (path, bucket) => run("s3cmd", "put", path, `s3://${bucket}/large`),
    move: (bucket, from, to) => run("s3cmd", "mv", `s3://${bucket}/${from}`, `s3://${bucket}/${to}`),
    removeBucket: (bucket) => run("s3cmd", "rb", "--recursive", "--force", `s3://${bucket}`),
  },
};

/** Resolves once the node has been killed with the upload still open, and the upload has ended. */
async function killDuring(upload, Bucket, node) {
  const hasPart = async () => {
    const {
      Uploads: [{ Key, UploadId }],
    } = await fixture.s3.listMultipartUploads({ Bucket });
    return (await fixture.s3.listParts({ Bucket, Key, UploadId })).Parts?.length > 0;
  };
  const kill = async () => {
    await until("a part has been stored", hasPart);
    await node.kill();
    assert.ok(await hasPart(), "the upload is still under way");
  };
  await Promise.all([upload, kill()]);
}

for (const [index, [name, client]] of Object.entries(CLIENTS).entries()) {
  const skip = (client.isSlow && skipUnlessLong) || skipWithout(...client.programs);
  test(`${name} syncs a tree and a 200 MB file, while a node dies`, { skip }, async (t) => {
    const [Bucket, node, etags] = [`client-${index}`, fixture.cluster.nodes[index], etagsIn(inDir("tree"))];
    t.after(async () => {
      rmSync(inDir("down"), { recursive: true, force: true });
      if (!node.isRunning) await node.start();
    });
    await client.makeBucket(Bucket);
    await client.syncUp(inDir("tree"), Bucket);
    assert.deepEqual(await listedEtags(Bucket), etags);
    await killDuring(client.upload(inDir("large"), Bucket), Bucket, node);
    assert.equal((await listedEtags(Bucket)).large, multipartEtagOf(cut(LARGE, client.partBytes)));
    await client.syncDown(Bucket, inDir("down"));
    assertSameBytes(readFileSync(inDir("down", "large")), LARGE);
    rmSync(inDir("down", "large"));
    assert.deepEqual(etagsIn(inDir("down")), etags);
    if (client.move) {
      await client.move(Bucket, "a+b", "moved");
      const moved = await listedEtags(Bucket);
      assert.deepEqual([moved["a+b"], moved.moved], [undefined, etags["a+b"]]);
    }
    await client.removeBucket(Bucket);
    assert.ok(!(await fixture.s3.listBuckets({})).Buckets?.some(({ Name }) => Name === Bucket));
  });
}
