// AWS Signature Version 4, in the Authorization header or in a presigned URL.

import { createHmac, hash, timingSafeEqual } from "node:crypto";
import { compareUtf8, quote, shorten } from "../../base/text.js";
import type { Credentials, Grant, KeyFinder } from "./access-keys.js";
import { S3Error, type S3Code } from "./errors.js";
import { splitAt, uriEncode, uriEncodePath, type S3Request } from "./request.js";

export const UNSIGNED_PAYLOAD = "UNSIGNED-PAYLOAD";
const ALGORITHM = "AWS4-HMAC-SHA256";
const SKEW_MS_MAX = 15 * 60_000;
const EXPIRES_SECONDS_MAX = 7 * 24 * 3600;
const EMPTY_SHA256 = hash("sha256", "");

/** What a request says about its own signature. */
interface Claim {
  credential: string;
  signedHeaders: string[];
  signature: string;
  timestamp: string;
  payloadHash: string;
  malformed: S3Code;
  /** Only in a presigned URL. */
  expiresMs?: number;
}

export interface Signed {
  grant: Grant;
  /** A SHA-256 in hex, or a word that says how the body is sent. */
  payloadHash: string;
  chain: SignatureChain;
}

/** The signatures of a body's chunks, each of which covers the one before. The request's own is the first. */
export class SignatureChain {
  constructor(
    private readonly sign: (kind: string, ...lines: string[]) => string,
    private previous: string,
  ) {}

  verifyChunk(sha256: string, signature: string): void {
    this.advance(this.sign(`${ALGORITHM}-PAYLOAD`, this.previous, EMPTY_SHA256, sha256), signature);
  }

  verifyTrailer(sha256: string, signature: string): void {
    this.advance(this.sign(`${ALGORITHM}-TRAILER`, this.previous, sha256), signature);
  }

  private advance(expected: string, offered: string): void {
    if (!isSame(expected, offered)) throw mismatch();
    this.previous = expected;
  }
}

export async function authenticate(request: S3Request, findKey: KeyFinder, nowMs: number): Promise<Signed> {
  const claim = claimOf(request);
  checkTime(claim, nowMs);
  const [accessKey, scope] = splitAt(claim.credential, "/");
  if (!/^\d{8}\/[^/]*\/s3\/aws4_request$/.test(scope) || !scope.startsWith(claim.timestamp.slice(0, 8)))
    throw new S3Error(claim.malformed, "The credential must be KEY/DATE/REGION/s3/aws4_request, with the request's date.");
  checkCoverage(request, claim);
  const key = await findKey(accessKey);
  if (!key) throw new S3Error("InvalidAccessKeyId", `There is no access key ${quote(accessKey)}.`);
  const secret = signingKey(key, scope);
  const sign = (kind: string, ...lines: string[]): string =>
    createHmac("sha256", secret)
      .update([kind, claim.timestamp, scope, ...lines].join("\n"))
      .digest("hex");
  const signs = (path: string): boolean => isSame(sign(ALGORITHM, canonicalHash(request, path, claim)), claim.signature);
  // Some clients sign the path as they sent it, not in its canonical encoding. Both name the same key.
  if (!signs(uriEncodePath(request.path)) && !signs(request.rawPath)) throw mismatch();
  return { grant: key, payloadHash: claim.payloadHash, chain: new SignatureChain(sign, claim.signature) };
}

function claimOf(request: S3Request): Claim {
  const authorization = request.sentHeaders.get("authorization");
  const algorithm = request.query.get("X-Amz-Algorithm");
  if (authorization && algorithm) throw new S3Error("InvalidArgument", "Sign either the headers or the URL, not both.");
  if (authorization?.startsWith(`${ALGORITHM} `)) return headerClaim(request, authorization);
  if (algorithm === ALGORITHM) return urlClaim(request);
  if (!authorization && !algorithm && !request.query.has("Signature"))
    throw new S3Error("AccessDenied", "The request is not signed, and there is no anonymous access.");
  // Clients look for these very words, and switch to version 4.
  throw new S3Error("InvalidRequest", `The authorization mechanism you have provided is not supported. Please use ${ALGORITHM}.`);
}

function headerClaim({ sentHeaders }: S3Request, authorization: string): Claim {
  const malformed = "AuthorizationHeaderMalformed";
  const pairs = authorization.slice(ALGORITHM.length).split(",");
  const fields = new Map(pairs.map((pair) => splitAt(pair.trim(), "=")));
  const [credential, signedHeaders, signature] = required(fields, ["Credential", "SignedHeaders", "Signature"], malformed);
  const [payloadHash] = required(sentHeaders, ["x-amz-content-sha256"], "InvalidRequest");
  const timestamp = sentHeaders.get("x-amz-date") ?? timestampOf(sentHeaders.get("date") ?? "");
  return { credential, signedHeaders: signedHeaders.split(";"), signature, timestamp, payloadHash, malformed };
}

function urlClaim({ query, headers }: S3Request): Claim {
  const malformed = "AuthorizationQueryParametersError";
  const names = ["Credential", "SignedHeaders", "Signature", "Date", "Expires"].map((name) => `X-Amz-${name}`);
  const [credential, signedHeaders, signature, timestamp, expires] = required(query, names, malformed);
  if (!/^\d+$/.test(expires) || Number(expires) > EXPIRES_SECONDS_MAX)
    throw new S3Error(malformed, `X-Amz-Expires must be from 0 to ${EXPIRES_SECONDS_MAX} seconds.`);
  const payloadHash = headers.get("x-amz-content-sha256") ?? UNSIGNED_PAYLOAD;
  const expiresMs = Number(expires) * 1000;
  return { credential, signedHeaders: signedHeaders.split(";"), signature, timestamp, payloadHash, malformed, expiresMs };
}

function required(fields: Map<string, string>, names: string[], code: S3Code): string[] {
  return names.map((name) => {
    const value = fields.get(name);
    if (!value) throw new S3Error(code, `A signed request needs ${name}.`);
    return value;
  });
}

function timestampOf(httpDate: string): string {
  const ms = Date.parse(httpDate);
  return Number.isNaN(ms) ? httpDate : new Date(ms).toISOString().replace(/[-:]|\.\d+/g, "");
}

function checkTime({ timestamp, expiresMs }: Claim, nowMs: number): void {
  const parts = /^(\d{4})(\d\d)(\d\dT\d\d)(\d\d)(\d\dZ)$/.exec(timestamp);
  const ageMs = parts ? nowMs - Date.parse(`${parts[1]}-${parts[2]}-${parts[3]}:${parts[4]}:${parts[5]}`) : NaN;
  if (Number.isNaN(ageMs)) throw new S3Error("AccessDenied", "A signed request needs an x-amz-date such as 20130524T000000Z.");
  if (expiresMs === undefined) {
    if (Math.abs(ageMs) <= SKEW_MS_MAX) return;
    throw new S3Error("RequestTimeTooSkewed", "The request's time is over 15 minutes from the gateway's; set the clock.");
  }
  if (ageMs > expiresMs) throw new S3Error("AccessDenied", "Request has expired");
  if (ageMs < -SKEW_MS_MAX) throw new S3Error("AccessDenied", "Request is not valid yet");
}

/** Else the holder of a URL for one upload could add a header that turns it into a copy of any object. */
function checkCoverage({ sentHeaders }: S3Request, { signedHeaders, malformed }: Claim): void {
  const signed = new Set(signedHeaders);
  // A long header that was listed thousands of times would be hashed as often.
  if (signed.size < signedHeaders.length) throw new S3Error(malformed, "SignedHeaders may name each header only once.");
  const needed = ["host", ...[...sentHeaders.keys()].filter((name) => name.startsWith("x-amz-"))];
  // The payload's hash is signed whether or not it is listed.
  const unsigned = needed.find((name) => name !== "x-amz-content-sha256" && !signed.has(name));
  if (unsigned) throw new S3Error("AccessDenied", `The header ${shorten(unsigned)} must be signed.`);
}

function canonicalHash({ method, parameters, sentHeaders }: S3Request, path: string, claim: Claim): string {
  const query = parameters
    .filter(([name]) => name !== "X-Amz-Signature")
    .map((pair) => pair.map(uriEncode))
    .sort((a, b) => compareUtf8(a[0], b[0]) || compareUtf8(a[1], b[1]))
    .map((pair) => pair.join("="));
  const headers = claim.signedHeaders.map((name) => `${name}:${(sentHeaders.get(name) ?? "").replace(/[ \t]+/g, " ")}\n`);
  const lines = [method, path, query.join("&"), headers.join(""), claim.signedHeaders.join(";"), claim.payloadHash];
  return hash("sha256", Buffer.from(lines.join("\n"), "latin1"));
}

const lastSigningKeys = new WeakMap<Credentials, { scope: string; secret: Buffer }>();

function signingKey(key: Credentials, scope: string): Buffer {
  const last = lastSigningKeys.get(key);
  if (last?.scope === scope) return last.secret;
  let secret = Buffer.from(`AWS4${key.secretKey}`);
  for (const part of scope.split("/")) secret = createHmac("sha256", secret).update(part).digest();
  lastSigningKeys.set(key, { scope, secret });
  return secret;
}

function isSame(expected: string, offered: string): boolean {
  return /^[\da-f]{64}$/.test(offered) && timingSafeEqual(Buffer.from(expected), Buffer.from(offered));
}

function mismatch(): S3Error {
  return new S3Error("SignatureDoesNotMatch", "The signature does not match the request; check the secret key.");
}
