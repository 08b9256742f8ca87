// The outcome does not depend on how a body is cut up. An unsigned one decodes as by a plain twin, and a signed one to what was signed.
import assert from "node:assert/strict";
import { createHmac, hash } from "node:crypto";
import { ChunkDecoder } from "../../../dist/gateway/s3/aws-chunked.js";
import { S3Error } from "../../../dist/gateway/s3/errors.js";
import { SignatureChain } from "../../../dist/gateway/s3/signature.js";
import { chunked } from "../../support/aws-chunked.js";

const TRAILER = ["x-amz-checksum-crc32", "AAAAAA=="];
const WORDS = ["\r\n", "\n", "0\r\n", ";chunk-signature=", "ffffffffffff", "-1", "0x", ":", " ".repeat(1024)];
const signLines = (...lines) => createHmac("sha256", "secret").update(lines.join("\n")).digest("hex");
const SIGNING = { signature: hash("sha256", "request"), signLines };

function decode(pieces, isSigned) {
  const decoder = new ChunkDecoder(isSigned ? new SignatureChain(signLines, SIGNING.signature) : undefined);
  try {
    return { data: Buffer.concat(pieces.flatMap((piece) => [...decoder.decode(piece)])), trailers: [...decoder.end()] };
  } catch (error) {
    if (error instanceof S3Error) return { code: error.code };
    throw error;
  }
}

/** The data, if the framing is sound. */
function plainDecode(body) {
  let data = "";
  for (let rest = body.toString("latin1"); ;) {
    const [line, hex] = /^([\da-f]{1,12})(?:;chunk-signature=\w*)?\r\n/i.exec(rest) ?? [];
    if (!line || line.length > 1024) return undefined;
    const size = parseInt(hex, 16);
    rest = rest.slice(line.length);
    if (size === 0) return rest.length > 1024 ? undefined : Buffer.from(data, "latin1");
    if (rest.slice(size, size + 2) !== "\r\n") return undefined;
    data += rest.slice(0, size);
    rest = rest.slice(size + 2);
  }
}

export default function (dice) {
  const chunks = dice.some(4, () => Buffer.concat([dice.bytes(30), Buffer.from(dice.pick(["x", "\r\n", "0\r\n"]))]));
  const [isSigned, hasTrailer, isIntact] = [dice.oneIn(2), dice.oneIn(2), dice.oneIn(5)];
  const sound = chunked(chunks, hasTrailer && TRAILER.join(":"), isSigned ? SIGNING : undefined);
  const body = isIntact ? sound : dice.mutated(sound, WORDS);
  const outcome = decode([body], isSigned);
  assert.deepEqual(decode(dice.pieces(body), isSigned), outcome);
  if (isIntact) assert.deepEqual(outcome, { data: Buffer.concat(chunks), trailers: hasTrailer ? [TRAILER] : [] });
  if (!isSigned) assert.deepEqual(outcome.data, plainDecode(body));
  if (isSigned && outcome.data) assert.deepEqual(outcome.data, Buffer.concat(chunks));
  if (isSigned && outcome.trailers?.length) assert.deepEqual(outcome.trailers, [TRAILER]);
  return Boolean(outcome.data);
}
