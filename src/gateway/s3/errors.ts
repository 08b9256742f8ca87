import { OverloadError, StrewnError, type ErrorCode } from "../../base/errors.js";
import { QuotaError } from "../../model/pool-guards.js";

const STATUSES = {
  AuthorizationHeaderMalformed: 400,
  AuthorizationQueryParametersError: 400,
  BadDigest: 400,
  EntityTooSmall: 400,
  IncompleteBody: 400,
  InvalidArgument: 400,
  InvalidBucketName: 400,
  InvalidDigest: 400,
  InvalidPart: 400,
  InvalidPartOrder: 400,
  InvalidRequest: 400,
  InvalidURI: 400,
  KeyTooLongError: 400,
  MalformedTrailerError: 400,
  MalformedXML: 400,
  MaxMessageLengthExceeded: 400,
  MetadataTooLarge: 400,
  RequestHeaderSectionTooLarge: 400,
  RequestTimeout: 400,
  TooManyBuckets: 400,
  XAmzContentSHA256Mismatch: 400,
  AccessDenied: 403,
  InvalidAccessKeyId: 403,
  QuotaExceeded: 403,
  RequestTimeTooSkewed: 403,
  SignatureDoesNotMatch: 403,
  NoSuchBucket: 404,
  NoSuchKey: 404,
  NoSuchUpload: 404,
  MethodNotAllowed: 405,
  BucketAlreadyOwnedByYou: 409,
  BucketNotEmpty: 409,
  MissingContentLength: 411,
  PreconditionFailed: 412,
  InvalidPartNumber: 416,
  InvalidRange: 416,
  InternalError: 500,
  NotImplemented: 501,
  ServiceUnavailable: 503,
  SlowDown: 503,
  InsufficientStorage: 507,
} as const;

export type S3Code = keyof typeof STATUSES;

export class S3Error extends Error {
  readonly status: number;

  constructor(
    readonly code: S3Code,
    message: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(message);
    this.status = STATUSES[code];
  }
}

/** Without a message of its own, an entry passes on the SDK's. Those about nodes are for the log, not for S3's clients. */
const TRANSLATIONS: Partial<Record<ErrorCode, [S3Code, string?]>> = {
  NOT_FOUND: ["NoSuchKey", "The specified key does not exist."],
  POOL_NOT_FOUND: ["NoSuchBucket", "The specified bucket does not exist."],
  INVALID_ARGUMENT: ["InvalidArgument"],
  REFUSED: ["ServiceUnavailable"],
  UNAVAILABLE: ["ServiceUnavailable", "Too few of the cluster's servers answer. Nothing was changed; try again."],
  OUTCOME_UNKNOWN: ["InternalError", "The change may or may not have been made; try again."],
  DATA_LOST: ["InternalError", "Too many of the object's pages are lost to decode it."],
  NO_SPACE: ["InsufficientStorage", "The cluster is full; delete objects or add nodes."],
};

export function toS3Error(error: unknown): S3Error {
  if (error instanceof S3Error) return error;
  if (error instanceof OverloadError) return new S3Error("SlowDown", "Please reduce your request rate. Nothing was changed.");
  if (error instanceof QuotaError) return new S3Error("QuotaExceeded", error.message);
  const translation = error instanceof StrewnError && TRANSLATIONS[error.code];
  if (translation) return new S3Error(translation[0], translation[1] ?? error.message);
  return new S3Error("InternalError", "The request failed; the gateway's log has the cause.");
}

export function notImplemented(feature: string): S3Error {
  return new S3Error("NotImplemented", `Strewn does not implement ${feature}.`);
}
