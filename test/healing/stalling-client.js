// Starts to overwrite a key, tells its parent when some blocks are stored, and never finishes.
import { connect } from "../../dist/index.js";

const [address, key] = process.argv.slice(2);
async function* source() {
  yield Buffer.alloc(8 << 20, 1);
  await new Promise(() => undefined);
}
const onProgress = (bytes) => bytes === 8 << 20 && process.send("half-way");
await (await connect(address)).pool("default").put(key, source(), { onProgress });
