import { hash } from "node:crypto";

/** An aws-chunked body, signed if `signing` is given. */
export function chunked(chunks, trailer, signing) {
  let previous = signing?.signature;
  const next = (kind, ...lines) => (previous = signing.signLines(`AWS4-HMAC-SHA256-${kind}`, previous, ...lines));
  const pieces = [...chunks, Buffer.alloc(0)].flatMap((chunk) => {
    const extension = signing ? `;chunk-signature=${next("PAYLOAD", hash("sha256", ""), hash("sha256", chunk))}` : "";
    return [`${chunk.length.toString(16)}${extension}\r\n`, chunk, chunk.length > 0 ? "\r\n" : ""];
  });
  if (trailer) pieces.push(`${trailer}\r\n`);
  if (trailer && signing) pieces.push(`x-amz-trailer-signature:${next("TRAILER", hash("sha256", `${trailer}\n`))}\r\n`);
  return Buffer.concat([...pieces, "\r\n"].map((piece) => Buffer.from(piece)));
}
