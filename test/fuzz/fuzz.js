import { Dice } from "./dice.js";
import awsChunked from "./targets/aws-chunked.js";
import commitLog from "./targets/commit-log.js";
import frames from "./targets/frames.js";
import protobuf from "./targets/protobuf.js";
import xml from "./targets/xml.js";

/** Each makes one input, checks what its parser does with it, and returns whether the parser accepted it. */
export const TARGETS = { protobuf, frames, "aws-chunked": awsChunked, xml, "commit-log": commitLog };

export async function fuzz(target, seed) {
  try {
    return await TARGETS[target](new Dice(`${target} ${seed}`));
  } catch (cause) {
    throw new Error(`to replay: npm run fuzz -- --target ${target} --seed ${seed}`, { cause });
  }
}
