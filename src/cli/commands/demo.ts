import { resolve } from "node:path";
import type { Command } from "commander";
import { withExamples } from "../flags.js";
import { countParser } from "../units.js";

export function define(command: Command): void {
  command
    .description("store files in a throwaway cluster, kill nodes, watch it heal, and check every byte")
    .argument("[folder]", "your own files, which are only read (default: Strewn's and the Node.js program)")
    .option("--nodes <count>", "how many nodes; 4+2 needs 7, and fewer use x3", countParser(4, 32), 7)
    .action(async (folder: string | undefined, { nodes }: { nodes: number }) => {
      const { runDemo } = await import("../local/demo.js");
      // `npm run demo` moves to the package's folder first.
      const typedIn = (process.env.npm_lifecycle_event === "demo" && process.env.INIT_CWD) || ".";
      await runDemo(nodes, folder === undefined ? undefined : resolve(typedIn, folder));
    });
  withExamples(command, "strewn demo", "strewn demo ~/Pictures --nodes 9");
}
