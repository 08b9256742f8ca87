// node hung-level.js DIR EXTENSION: hangs one database in a real system call, and fills another in the same process.
// Opening a named pipe blocks, so pipes lie where LevelDB will make its next files with that extension.

import "./share.js";
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { Tables } from "../../dist/storage/tables.js";
import { until } from "../support/wait.js";

const [dir, extension] = process.argv.slice(2);
const [hung, sound] = await Promise.all(["hung", "sound"].map((name) => Tables.open(join(dir, name, "level"), true)));
const pipes = [4, 5, 6, 7, 8, 9].map((number) => join(dir, "hung/level", `00000${number}${extension}`));
execFileSync("mkfifo", pipes);
void hung.db.compactRange("a", "z");
const waitOf = (thread) => readFileSync(`/proc/self/task/${thread}/wchan`, "utf8");
const isAtPipe = (thread) => /wait_for_partner|fifo_open|pipe_wait/.test(waitOf(thread));
await until("LevelDB hangs", () => readdirSync("/proc/self/task").some(isAtPipe));
void hung.values(["b"]);
void hung.keys("b", { gte: "b" }, 1);

// More than both of LevelDB's write buffers take.
for (let commit = 1; commit <= 16; commit++) await sound.save([[`b${commit}`, Buffer.alloc(1 << 20)]], commit);
const keys = await sound.keys("b", { gte: "b" }, 99);
await sound.db.close();
writeSync(1, `${keys.length} values stored`);
// An exit would wait for the thread that hangs.
process.kill(process.pid, "SIGKILL");
