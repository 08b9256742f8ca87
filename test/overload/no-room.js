// Loaded into a node's process. After the message "full", and until "free", its queue starts nothing.
import { RequestQueue } from "../../dist/protocol/holder/request-queue.js";

const { hasRoom } = RequestQueue.prototype;
process.on("message", (message) => {
  RequestQueue.prototype.hasRoom = message === "full" ? () => false : hasRoom;
  process.send(message);
});
