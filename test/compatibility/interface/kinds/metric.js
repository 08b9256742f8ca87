/** Labels with a fixed set of values, which alerts name. */
const ENUMERATED = ["health", "lane", "role", "state"];
const ONLY_ON_LINUX = ["process_heap_bytes", "process_max_fds", "process_open_fds", "process_virtual_memory_bytes"];

/** From the text of a scrape. The runtime's own metrics have samples only now and then, so their labels are left out. */
export function metricFacts(role, text) {
  const facts = [];
  for (const [, name, type] of text.matchAll(/^# TYPE (\S+) (\S+)$/gm))
    if (!ONLY_ON_LINUX.includes(name)) facts.push(`${name} is a ${type}`);
  for (const [, name, list = ""] of text.matchAll(/^(strewn_\w+)(?:\{(.*)\})? /gm)) {
    const labels = [...list.matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/g)];
    // One fact for them all, since a new label changes what queries return.
    const names = labels.map(([, label]) => label).sort();
    facts.push(`${name} has the labels {${names.join(", ")}}`);
    for (const [pair, label] of labels) if (ENUMERATED.includes(label)) facts.push(`${name} has ${pair}`);
  }
  return [...new Set(facts)].map((fact) => `metric ${role} ${fact}`);
}
