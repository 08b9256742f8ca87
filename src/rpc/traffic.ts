import type { Socket } from "node:net";

/** Node's handle of a connection. That of TLS has the one of TCP as its parent. */
interface Handle {
  _parent?: Handle;
  bytesRead?: number;
  bytesWritten?: number;
  writeQueueSize?: number;
}

/**
 * Tells a slow peer from a dead one by the bytes that move. On a slow link an answer, even to a ping, can queue behind
 * minutes of data. Node reports a write only when all of it has left, so this reads private members of the socket.
 */
export class Traffic {
  private readonly handle: Handle;
  private last = { received: 0, sent: 0, unsent: 0 };

  constructor(socket: Socket) {
    const handle = (socket as unknown as { _handle?: Handle })._handle;
    this.handle = handle?._parent ?? handle ?? {};
  }

  /** What has happened since the last look. */
  look(): { receivedBytes: number; hasDrained: boolean } {
    const { bytesRead: received = 0, bytesWritten = 0, writeQueueSize: unsent = 0 } = this.handle;
    const { last } = this;
    this.last = { received, sent: bytesWritten - unsent, unsent };
    // The kernel takes bytes for a dead peer too, until its buffer is full. From then on it takes only what the peer has taken.
    return { receivedBytes: Math.max(0, received - last.received), hasDrained: last.unsent > 0 && this.last.sent > last.sent };
  }
}
