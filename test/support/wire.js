// Protobuf and gRPC's framing, byte by byte.

export function varint(number) {
  const bytes = [];
  let rest = BigInt(number);
  for (; rest > 127n; rest >>= 7n) bytes.push(Number(rest & 127n) | 128);
  return Buffer.from([...bytes, Number(rest)]);
}

/** Its value is one number, or strings and buffers that are joined. */
export function field(id, ...parts) {
  if (["number", "bigint"].includes(typeof parts[0])) return Buffer.concat([varint(id * 8), varint(parts[0])]);
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([varint(id * 8 + 2), varint(body.length), body]);
}

export function framed(message, { isCompressed = false } = {}) {
  const prefix = Buffer.of(Number(isCompressed), 0, 0, 0, 0);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

export function repeated(piece, count) {
  return Buffer.alloc(Buffer.byteLength(piece) * count, piece);
}

/** Sends bytes as a call on an HTTP/2 session. Resolves to its status, the status's message, and how many bytes it answered. */
export function rawCall(session, path, body, headers = {}) {
  return new Promise((resolve) => {
    const stream = session.request({ ":method": "POST", ":path": path, "content-type": "application/grpc", ...headers });
    const answer = { bytes: 0 };
    const onHeaders = (got) =>
      got["grpc-status"] &&
      Object.assign(answer, { code: Number(got["grpc-status"]), message: decodeURI(got["grpc-message"] ?? "") });
    stream.on("response", onHeaders).on("trailers", onHeaders);
    stream.on("data", (chunk) => (answer.bytes += chunk.length));
    for (const event of ["end", "error", "close"]) stream.on(event, () => resolve(answer));
    stream.end(body);
  });
}
