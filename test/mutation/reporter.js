/** A reporter for `node --test`: one line of JSON for each test that ran. */
export default async function* report(events) {
  for await (const { type, data } of events) {
    if ((type !== "test:pass" && type !== "test:fail") || data.skip || data.todo || data.details.type === "suite") continue;
    const { error } = data.details;
    const failure = error && { type: error.failureType, message: String(error.cause?.message ?? error.message) };
    yield `${JSON.stringify({ name: data.name, failure })}\n`;
  }
}
