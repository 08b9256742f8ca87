import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";

/** Its default is the version of Node in the image, which moves on. */
const MOVING_DEFAULTS = ["NODE_IMAGE"];

export function composeFacts(root) {
  const file = parse(readFileSync(join(root, "docker-compose.yml"), "utf8"), { merge: true });
  const text = (entry) => (typeof entry === "string" ? entry : JSON.stringify(entry));
  const facts = Object.keys(file.volumes ?? {}).map((name) => `volume ${name}`);
  for (const [name, { ports = [], volumes = [] }] of Object.entries(file.services)) {
    facts.push(`service ${name}`);
    facts.push(...ports.map((port) => `service ${name} publishes ${text(port)}`));
    facts.push(...volumes.map((volume) => `service ${name} mounts ${text(volume)}`));
  }
  for (const [, name, operator = "", value] of JSON.stringify(file.services).matchAll(/\$\{(\w+)(:?[-?+])?([^}]*)\}/g)) {
    facts.push(`file reads ${name}`);
    if (operator.endsWith("?")) facts.push(`file requires ${name}`);
    else if (value && !MOVING_DEFAULTS.includes(name)) facts.push(`file reads ${name} with the default ${value}`);
  }
  return facts.map((fact) => `compose ${fact}`);
}
