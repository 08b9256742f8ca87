import { shapeOf } from "./shape.js";

/** A server lists its paths when it is asked for one that it lacks. */
export async function httpFacts(role, address) {
  const refusal = await (await fetch(`http://${address}/no-such-path`)).text();
  const facts = [];
  for (const path of refusal.match(/(?<= )\/\S*/g) ?? []) {
    const response = await fetch(`http://${address}${path}`);
    const [type] = response.headers.get("content-type").split(";");
    const body = await response.text();
    if (!response.ok) throw new Error(`the ${role} answers ${path} with ${response.status}: ${body}`);
    facts.push(`${path} gives ${type}`);
    if (type === "application/json") facts.push(...shapeOf(JSON.parse(body)).map((fact) => `${path} ${fact}`));
  }
  return facts.map((fact) => `http ${role} ${fact}`);
}
