import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

/** From the tables by which the gateway routes. It refuses whatever they do not name. */
export async function s3Facts(root) {
  const { ROUTES, KNOWN_HEADERS, KNOWN_VALUES } = await importTables(join(root, "dist/gateway/s3/routes.js"));
  const facts = [...KNOWN_HEADERS].map((name) => `header ${name} is known`);
  for (const [name, values] of Object.entries(KNOWN_VALUES))
    facts.push(...values.map((value) => `header ${name} accepts "${value}"`));
  for (const [request, routes] of Object.entries(ROUTES)) {
    for (const { when, takes = [], copy } of routes) {
      const operation = when ? `${request}?${when}` : request;
      facts.push(`${operation} is served`, ...takes.map((name) => `${operation} takes ${name}`));
      if (copy) facts.push(`${operation} takes a source to copy`);
    }
  }
  return facts.map((fact) => `s3 ${fact}`);
}

/** The module keeps its tables to itself, so this loads a copy that exports them. */
function importTables(path) {
  const absolute = (_match, target) => `from "${new URL(target, pathToFileURL(path))}"`;
  const source = readFileSync(path, "utf8")
    .replace(/from "(\.[^"]+)"/g, absolute)
    .replace(/^\/\/# sourceMappingURL=.*/m, "");
  return import(`data:text/javascript,${encodeURIComponent(`${source}\nexport { ROUTES, KNOWN_HEADERS, KNOWN_VALUES };`)}`);
}
