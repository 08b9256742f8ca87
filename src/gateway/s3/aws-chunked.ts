import { createHash, hash, type Hash } from "node:crypto";
import { S3Error } from "./errors.js";
import { splitAt } from "./request.js";
import type { SignatureChain } from "./signature.js";

const LINE_BYTES_MAX = 1024;
const TRAILER_SIGNATURE = "x-amz-trailer-signature";
const NEWLINE = 10;

/**
 * Takes the framing off an `aws-chunked` body, copying no data. A chunk's bytes come out before its signature is
 * checked, so nothing may be committed until `end` has returned.
 */
export class ChunkDecoder {
  private expecting: "size" | "data" | "data end" | "trailer" = "size";
  /** The line so far, or all that has followed the last chunk. */
  private text = "";
  private bytesLeft = 0;
  private chunk: { sha256: Hash; signature: string } | undefined;

  /** Without a chain, the chunks are unsigned. */
  constructor(private readonly chain?: SignatureChain) {}

  *decode(bytes: Buffer): Generator<Buffer> {
    for (let at = 0; at < bytes.length;) {
      if (this.expecting !== "data") {
        at = this.takeText(bytes, at);
        continue;
      }
      const data = bytes.subarray(at, at + this.bytesLeft);
      at += data.length;
      this.bytesLeft -= data.length;
      this.chunk?.sha256.update(data);
      if (this.bytesLeft === 0) this.endChunk("data end");
      yield data;
    }
  }

  /** Returns the trailing headers. */
  end(): Map<string, string> {
    if (this.expecting !== "trailer") throw new S3Error("IncompleteBody", "The body ended before its last chunk.");
    const lines = this.text.split(/\r?\n/).filter(Boolean);
    const trailers = new Map(lines.map((line) => splitAt(line, ":")).map(([name, value]) => [name.toLowerCase(), value.trim()]));
    const signature = trailers.get(TRAILER_SIGNATURE) ?? "";
    trailers.delete(TRAILER_SIGNATURE);
    const canonical = [...trailers].map(([name, value]) => `${name}:${value}\n`).join("");
    if (trailers.size > 0) this.chain?.verifyTrailer(hash("sha256", canonical), signature);
    return trailers;
  }

  private takeText(bytes: Buffer, at: number): number {
    const newline = this.expecting === "trailer" ? -1 : bytes.indexOf(NEWLINE, at);
    const end = newline < 0 ? bytes.length : newline + 1;
    if (this.text.length + end - at > LINE_BYTES_MAX) throw malformed("a line is too long");
    this.text += bytes.toString("latin1", at, end);
    if (newline < 0) return end;
    if (this.expecting === "size") this.startChunk(this.text);
    else if (this.text === "\r\n") this.expecting = "size";
    else throw malformed("a chunk is longer than it says");
    this.text = "";
    return end;
  }

  private startChunk(line: string): void {
    const match = /^([\da-f]{1,12})(?:;chunk-signature=(\w*))?\r\n$/i.exec(line);
    if (!match) throw malformed("a chunk does not start with its size");
    this.bytesLeft = parseInt(match[1], 16);
    this.chunk = this.chain && { sha256: createHash("sha256"), signature: match[2] ?? "" };
    if (this.bytesLeft > 0) this.expecting = "data";
    else this.endChunk("trailer");
  }

  private endChunk(next: "data end" | "trailer"): void {
    if (this.chunk) this.chain?.verifyChunk(this.chunk.sha256.digest("hex"), this.chunk.signature);
    this.expecting = next;
  }
}

function malformed(why: string): S3Error {
  return new S3Error("IncompleteBody", `The body is not valid aws-chunked: ${why}.`);
}
