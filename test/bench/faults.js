// npm run bench:faults -- [NAME...]: what each fault in faults/ costs, as a ratio to the same work without it.
import { readdirSync } from "node:fs";
import { figure, printTable } from "./measure.js";

const FOLDER = new URL("faults/", import.meta.url);
const all = readdirSync(FOLDER).flatMap((file) => /^(.*)\.js$/.exec(file)?.[1] ?? []);
const names = process.argv.length > 2 ? process.argv.slice(2) : all;
const unknown = names.find((name) => !all.includes(name));
if (unknown !== undefined) {
  console.error(`there is no fault "${unknown}"; they are ${all.join(", ")}`);
  process.exit(2);
}

const rows = [];
function compare(work, unit, without, withFault) {
  rows.push([work, unit, figure(without), figure(withFault), figure(withFault / without)]);
  console.error(rows.at(-1).join("  "));
}
for (const name of names) await (await import(new URL(`${name}.js`, FOLDER))).default(compare);
printTable(["Work", "Unit", "Without", "With", "Ratio"], rows);
