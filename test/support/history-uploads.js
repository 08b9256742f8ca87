// Uploads in parts to the keys of an `ObjectCalls`. Any client may take any upload's next step, also while another does.

import { bytesFor } from "./data.js";

const PART_BYTES = 20;
const OPEN_MAX = 2;

/** Only completing is a write. `uploads` is a client's `Uploads`. Each call passes its error on, but for an upload having ended. */
export class UploadCalls {
  #begun = 0;
  /** An upload stays here until a call finds it ended, so that some steps come too late. */
  #known = [];

  constructor(objects) {
    this.objects = objects;
  }

  async any(uploads) {
    const { random, keys } = this.objects;
    const pick = (items) => items[Math.floor(random() * items.length)];
    const isNew = this.#known.length === 0 || (this.#known.length < OPEN_MAX && random() < 0.2);
    const job = isNew ? await this.begin(uploads, pick(keys), pick([1, 1, 2])) : pick(this.#known);
    try {
      const dice = random();
      if (dice < 0.15) return await this.abort(uploads, job);
      // A part that is stored already is replaced.
      if (dice < 0.3) return await this.putPart(uploads, job, Math.floor(random() * job.parts.length));
      await this.putMissingParts(uploads, job);
      if (dice < 0.85) await this.complete(uploads, job, dice < 0.45 ? this.objects.lastSeen(job.upload.key) : undefined);
    } catch (error) {
      if (error.code !== "NOT_FOUND") throw error;
      this.#known = this.#known.filter((other) => other !== job);
    }
  }

  async begin(uploads, key, partCount) {
    const size = partCount * PART_BYTES;
    const value = `upload${++this.#begun}:${size}`;
    const upload = await uploads.begin(key, { metadata: { value } });
    const job = { upload, bytes: bytesFor(key + value, size), parts: new Array(partCount).fill(undefined) };
    this.#known.push(job);
    return job;
  }

  async putPart(uploads, { upload, bytes, parts }, number) {
    parts[number] = await uploads.putPart(upload, number, bytes.subarray(number * PART_BYTES, (number + 1) * PART_BYTES));
  }

  async putMissingParts(uploads, job) {
    for (const number of job.parts.keys()) if (!job.parts[number]) await this.putPart(uploads, job, number);
  }

  complete(uploads, { upload, parts }, ifValue) {
    const store = (conditions) => uploads.complete(upload, parts, conditions);
    return this.objects.write(upload.key, upload.metadata.value, ifValue, store);
  }

  abort(uploads, { upload }) {
    return uploads.abort(upload.key, upload.id);
  }
}
