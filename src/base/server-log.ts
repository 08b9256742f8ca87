import type { Logger } from "pino";

const UNWRITTEN_LOG_BYTES_MAX = 1 << 20;

/** A log of JSON lines on standard output. */
export async function serverLog(level: string): Promise<Logger> {
  const { pino, destination } = await import("pino").then((module) => module.default);
  // A log on a full disk must not end the server. Only a write that is not dropped tries the disk again.
  const output = destination({ fd: 1, sync: true, maxLength: UNWRITTEN_LOG_BYTES_MAX });
  output.on("error", () => undefined).on("drop", () => output.write(""));
  return pino({ level }, output);
}
