// What the tests of an upgrade store and use. A change that adds a stored field or a message adds a row here.

import assert from "node:assert/strict";
import { hostname } from "node:os";
import { BLOCK_BYTES_MAX } from "../../dist/protocol/header.js";
import { bodyOf, MiB, uploadParts } from "../s3/support.js";
import { fill } from "../support/cluster.js";
import { assertSameBytes, bytesFor } from "../support/data.js";

/**
 * Each row runs twice before the finish: while all servers and `client` are the old `build`, and while all are the new one.
 * It resolves to `check(client)`, which both SDKs pass on both builds, and perhaps to `conclude()`, for after the finish.
 * `name` is free in the pool "default", and no load touches it, so no later write can hide a loss.
 */
export const STORED = {
  async objects({ client, name }) {
    const sizeOf = (index) => [BLOCK_BYTES_MAX + 1, 600_000, 0, 100][index] ?? 1500 * index;
    const check = await fill(client.pool("default"), 30, sizeOf, `${name}/`);
    return { check: (reader) => check(reader.pool("default")) };
  },

  async metadata({ client, name }) {
    const info = await client.pool("default").put(name, "bytes", { metadata: { colour: "green" } });
    return { check: async (reader) => assert.deepEqual(await reader.pool("default").stat(name), info) };
  },

  async deletion({ client, name }) {
    await client.pool("default").put(name, "bytes");
    await client.pool("default").delete(name);
    return { check: (reader) => assert.rejects(reader.pool("default").get(name), { code: "NOT_FOUND" }) };
  },

  async volume({ client, name }) {
    const volume = await client.pool("default").createVolume(name, { size: 64 << 10, pageSize: 4096 });
    const bytes = bytesFor(name, volume.size);
    await volume.write(0, bytes);
    await volume.write(5000, bytes.fill(7, 5000, 6000).subarray(5000, 6000));
    await volume.discard(20_000, 20_000);
    bytes.fill(0, 20_000, 40_000);
    const read = async (reader) => (await reader.pool("default").openVolume(name)).read(0, bytes.length);
    return { check: async (reader) => assertSameBytes(await read(reader), bytes, name) };
  },

  async upload({ s3, name }) {
    const target = { Bucket: "default", Key: name };
    const parts = [bytesFor(name, 5 * MiB), bytesFor("last", 1000)];
    const upload = await uploadParts(s3, target, parts.slice(0, 1));
    const { UploadId, MultipartUpload } = upload;
    return {
      async check() {
        const { Parts } = await s3.listParts({ ...target, UploadId });
        assert.deepEqual(
          Parts.map(({ ETag, Size }) => [ETag, Size]),
          [[MultipartUpload.Parts[0].ETag, 5 * MiB]],
        );
      },
      async conclude() {
        const { ETag } = await s3.uploadPart({ ...target, UploadId, PartNumber: 2, Body: parts[1] });
        MultipartUpload.Parts.push({ ETag, PartNumber: 2 });
        await s3.completeMultipartUpload(upload);
        assertSameBytes(await bodyOf(s3.getObject(target)), Buffer.concat(parts), name);
      },
    };
  },

  async key({ cluster, build, s3, name }) {
    const target = { Bucket: "default", Key: name };
    await s3.putObject({ ...target, Body: name });
    const reader = cluster.s3(await cluster.newS3Key(build, { readOnly: true, buckets: ["default"] }));
    return {
      async check() {
        assert.equal(String(await bodyOf(reader.getObject(target))), name);
        await assert.rejects(reader.deleteObject(target), { name: "AccessDenied" });
      },
    };
  },

  async settings({ client, build }) {
    const [setting, value] = build.isRelease ? ["scrubIntervalMs", 987_654_000] : ["uploadExpiryMs", 76_543_000];
    await client.configure({ [setting]: value });
    return { check: async (reader) => assert.equal((await reader.configure())[setting], value) };
  },

  /** Of a pool's changes, only that of its page quorum can be made before the finish. */
  async poolChanges({ cluster, client, build, name }) {
    if (build.isRelease) return { check() {} };
    await client.createPool(name, { code: "2+1", pageQuorum: 3 });
    await client.setPool(name, { pageQuorum: 2 });
    await client.pool(name).put("key", "bytes");
    for (const change of [() => client.setPool(name, { quotaBytes: MiB }), () => client.renamePool(name, "renamed")])
      await assert.rejects(change, { code: "REFUSED", message: /strewn upgrade --finish/ });
    return {
      check: async (reader) => assert.equal((await reader.listPools()).find((pool) => pool.name === name).pageQuorum, 2),
      async conclude() {
        await client.renamePool(name, "renamed");
        assert.equal((await cluster.client.pool("renamed").stat("key")).size, 5);
      },
    };
  },

  /** An old coordinator drops a node's host, folder and maintenance. The first two come back with its heartbeats. */
  async nodeHints({ cluster, client, build }) {
    if (build.isRelease) return { check() {} };
    const [{ name, dir }] = cluster.nodes;
    const statusOf = async (reader) => (await reader.status()).nodes.find((node) => node.name === name);
    await client.startMaintenance(name, { force: true });
    assert.ok((await statusOf(client)).maintenanceUntilMs > 0);
    return {
      check: async (reader) => assert.equal((await statusOf(reader)).state, "up"),
      async conclude() {
        await client.endMaintenance(name);
        const { host, folder, maintenanceUntilMs } = await statusOf(client);
        assert.deepEqual([host, folder, maintenanceUntilMs], [hostname(), dir, 0]);
        const lost = (await client.status()).nodes.find(({ state }) => state === "out");
        await client.forget(lost.name);
        assert.ok(!(await cluster.client.status()).nodes.some(({ id }) => id === lost.id));
      },
    };
  },
};

/** Each row makes a pool that is in use need the new level, with the new SDK after the finish. */
export const NEEDING_NEW_LEVEL = {
  upgradePool: (client, pool) => client.upgradePool(pool),
  quota: (client, pool) => client.setPool(pool, { quotaBytes: 1024 * MiB }),
};
