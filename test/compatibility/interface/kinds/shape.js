/** Whether these are empty, or null, depends on timing, so only their presence is a fact. */
const UNSTEADY = [".warnings[]", ".jobs[].lastSuccessAtMs", ".jobs[].lastError"];

/** The path and type of each part of a JSON value, in jq's notation. */
export function shapeOf(value, path = "") {
  if (UNSTEADY.includes(path)) return path.endsWith("[]") ? [] : [`${path} is there`];
  const type = value === null ? "null" : Array.isArray(value) ? "array" : typeof value;
  const parts =
    type === "array"
      ? value.flatMap((item) => shapeOf(item, `${path || "."}[]`))
      : Object.entries(type === "object" ? value : {}).flatMap(([key, item]) => shapeOf(item, `${path}.${key}`));
  return [...new Set([`${path || "."} is ${type}`, ...parts])];
}
