// A user's program, compiled against the installed package.

import { text } from "node:stream/consumers";
import { connect, StrewnError, type ErrorCode, type ObjectInfo, type Pool } from "strewn";

const cluster = await connect(process.argv[2]);
const pool: Pool = cluster.pool("default");
const stored: ObjectInfo = await pool.put("greeting", "hello world", { ifAbsent: true, metadata: { lang: "en" } });
const words: string[] = [
  new TextDecoder().decode((await pool.get(stored.key, { length: 5 })).body),
  await text(await pool.stream(stored.key, { offset: 6 })),
];
for await (const { key, size } of pool.list({ prefix: "g" })) words.push(`${key}:${size}`);
await pool.delete(stored.key, { ifVersion: stored.version });
try {
  await pool.stat(stored.key);
} catch (error) {
  if (error instanceof StrewnError) words.push(error.code satisfies ErrorCode);
}
const volume = await pool.createVolume("disk", { size: 1 << 20 });
await volume.write(1, Uint8Array.of(7));
console.log(...words, (await volume.read(0, 3)).join());
await cluster.close();

// If the types were lost, everything above would compile too.
type IsAny<T> = 0 extends 1 & T ? true : false;
false satisfies IsAny<typeof cluster | typeof volume>;
