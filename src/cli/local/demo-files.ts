import { createHash, type Hash } from "node:crypto";
import { access, constants, stat } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { inParallel } from "../../base/concurrency.js";
import { invalid, messageOf, StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { Pool } from "../../model/api.js";
import { sum } from "../../coding/lists.js";
import { FILES_AT_ONCE } from "../batch.js";
import { findFiles, withInput, type FoundFile } from "../files/input.js";
import { cannot } from "../files/trouble.js";
import { note } from "../view/output.js";
import { Progress } from "../view/progress.js";

/** The files of the demo, and what each must read back as. */
export class DemoFiles {
  readonly bytes: number;
  private readonly digests = new Map<string, string>();

  private constructor(readonly files: FoundFile[]) {
    this.bytes = sum(files.map(({ size }) => size));
  }

  static async of(folder: string | undefined): Promise<DemoFiles> {
    return new DemoFiles(folder === undefined ? await ownFiles() : await readableFiles(folder));
  }

  /** The digest is of the bytes that were sent, so a file may change afterwards. */
  store(pool: Pool): Promise<Progress> {
    return this.forEach(async ({ key, path }, progress) => {
      const hash = createHash("sha256");
      await withInput(path, ({ stream }) => pool.put(key, hashing(stream, hash), { onProgress: progress.follower() }));
      this.digests.set(key, hash.digest("hex"));
    });
  }

  check(pool: Pool): Promise<Progress> {
    return this.forEach(async ({ key }, progress) => {
      const hash = createHash("sha256");
      for await (const chunk of progress.counting(await pool.stream(key))) hash.update(chunk);
      if (hash.digest("hex") !== this.digests.get(key))
        throw new StrewnError("DATA_LOST", `${quote(key)} came back with other bytes`);
    });
  }

  private async forEach(task: (file: FoundFile, progress: Progress) => Promise<void>): Promise<Progress> {
    const progress = new Progress(this.bytes);
    await progress.during(() =>
      inParallel(this.files, FILES_AT_ONCE, (file) => task(file, progress).then(() => progress.files++)),
    );
    return progress;
  }
}

async function* hashing(chunks: AsyncIterable<Uint8Array>, hash: Hash): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    hash.update(chunk);
    yield chunk;
  }
}

/** Many small files and one large one, which every installation has. */
async function ownFiles(): Promise<FoundFile[]> {
  const { files } = await findFiles(fileURLToPath(new URL("../..", import.meta.url)), "strewn/");
  const program = { key: "node", path: process.execPath, size: (await stat(process.execPath)).size };
  return [program, ...files.filter(({ key }) => key.endsWith(".js"))];
}

async function readableFiles(folder: string): Promise<FoundFile[]> {
  const { files, troubles } = await findFiles(folder, "");
  const readable: FoundFile[] = [];
  await inParallel(files, FILES_AT_ONCE, (file) =>
    access(file.path, constants.R_OK)
      .catch(cannot("read", file.path))
      .then(
        () => readable.push(file),
        (error: unknown) => troubles.push(messageOf(error)),
      ),
  );
  for (const trouble of troubles) note(`strewn: ${trouble}`);
  if (readable.length === 0) throw invalid(`there is no file to read in ${quote(folder)}; give another folder, or none`);
  return readable;
}
