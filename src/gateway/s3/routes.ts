// Which operation a request is. Whatever is not named here is refused, so that no feature is silently ignored.

import { quote } from "../../base/text.js";
import { CONTENT_HEADERS, META } from "./attributes.js";
import * as buckets from "./buckets.js";
import type { Call } from "./call.js";
import { ALGORITHMS } from "./checksums.js";
import { completeUpload } from "./complete.js";
import { READ_CONDITIONS } from "./conditions.js";
import { COPY_SOURCE, copyObject, uploadPartCopy } from "./copy.js";
import { notImplemented, S3Error } from "./errors.js";
import { listObjects, listObjectsV2, listObjectVersions, listUploads } from "./listings.js";
import { abortUpload, createUpload, listParts, uploadPart } from "./multipart.js";
import { deleteObject, deleteObjects, getObject, getObjectTagging, putObject } from "./objects.js";
import { checkVersionId, type S3Request } from "./request.js";

export type Operation = (call: Call) => Promise<void>;

interface Route {
  /** The parameter that selects it. */
  when?: string;
  /** The other parameters that it knows. */
  takes?: string[];
  run: Operation;
  /** Runs instead if the request names a source. */
  copy?: Operation;
}

const LISTING = ["prefix", "delimiter", "encoding-type"];
const READ: Route = { takes: ["versionId", "partNumber", ...CONTENT_HEADERS.map((name) => `response-${name}`)], run: getObject };

/** The first that fits is taken. */
const ROUTES: Record<string, Route[] | undefined> = {
  "GET service": [{ takes: ["prefix", "max-buckets", "continuation-token", "bucket-region"], run: buckets.listBuckets }],
  "GET bucket": [
    { when: "location", run: buckets.getBucketLocation },
    { when: "versioning", run: buckets.getBucketVersioning },
    { when: "versions", takes: [...LISTING, "max-keys", "key-marker", "version-id-marker"], run: listObjectVersions },
    { when: "uploads", takes: [...LISTING, "max-uploads", "key-marker", "upload-id-marker"], run: listUploads },
    {
      when: "list-type",
      takes: [...LISTING, "max-keys", "continuation-token", "start-after", "fetch-owner"],
      run: listObjectsV2,
    },
    { takes: [...LISTING, "max-keys", "marker"], run: listObjects },
  ],
  "HEAD bucket": [{ run: buckets.headBucket }],
  "PUT bucket": [{ run: buckets.createBucket }],
  "POST bucket": [{ when: "delete", run: deleteObjects }],
  "DELETE bucket": [{ run: buckets.deleteBucket }],
  "GET object": [
    { when: "uploadId", takes: ["max-parts", "part-number-marker"], run: listParts },
    { when: "tagging", takes: ["versionId"], run: getObjectTagging },
    READ,
  ],
  "HEAD object": [READ],
  "PUT object": [
    { when: "uploadId", takes: ["partNumber"], run: uploadPart, copy: uploadPartCopy },
    { run: putObject, copy: copyObject },
  ],
  "POST object": [
    { when: "uploads", run: createUpload },
    { when: "uploadId", run: completeUpload },
  ],
  "DELETE object": [
    { when: "uploadId", run: abortUpload },
    { takes: ["versionId"], run: deleteObject },
  ],
};

const amz = (name: string): string => `x-amz-${name}`;

const KNOWN_HEADERS = new Set([
  ...["algorithm", "credential", "date", "expires", "signature", "signedheaders", "content-sha256"].map(amz),
  ...["decoded-content-length", "trailer", "mp-object-size", "sdk-checksum-algorithm"].map(amz),
  ...["checksum-algorithm", "checksum-mode", "checksum-type", "copy-source", "copy-source-range"].map(amz),
  ...ALGORITHMS.map(({ header }) => header),
  ...READ_CONDITIONS.map((name) => `${COPY_SOURCE}-${name}`),
  // These only offer or tell something, and ask for nothing.
  ...["user-agent", "api-version", "te", "request-payer", "optional-object-attributes"].map(amz),
]);

/** Headers that are known only with the values that ask for what Strewn does anyway. */
const KNOWN_VALUES: Record<string, string[] | undefined> = {
  "x-amz-acl": ["", "private", "bucket-owner-full-control"],
  "x-amz-bucket-object-lock-enabled": ["false", "False"],
  "x-amz-metadata-directive": ["COPY", "REPLACE"],
  "x-amz-object-ownership": ["BucketOwnerEnforced"],
  "x-amz-storage-class": ["STANDARD"],
  "x-amz-tagging": [""],
  "x-amz-tagging-directive": ["COPY", "REPLACE"],
};

export function operationOf({ method, bucket, key, query, headers }: S3Request): Operation {
  const target = key ? "object" : bucket ? "bucket" : "service";
  const routes = ROUTES[`${method} ${target}`];
  if (!routes) throw new S3Error("MethodNotAllowed", `${method} is not allowed on the ${target}.`);
  const route = routes.find(({ when }) => !when || query.has(when));
  for (const name of query.keys()) {
    // S3 leaves parameters that start with "x-" to the client. Those with "x-amz-" are among the headers.
    if (name !== route?.when && !route?.takes?.includes(name) && !/^x-/i.test(name))
      throw notImplemented(`the parameter ${quote(name)} in a ${method} on the ${target}`);
  }
  if (!route) throw notImplemented(`this ${method} on the ${target}`);
  checkHeaders(headers, method);
  checkVersionId(query.get("versionId"));
  return route.copy && headers.has(COPY_SOURCE) ? route.copy : route.run;
}

function checkHeaders(headers: Map<string, string>, method: string): void {
  for (const [name, value] of headers) {
    if (!name.startsWith("x-amz-") || name.startsWith(META) || KNOWN_HEADERS.has(name)) continue;
    if (!KNOWN_VALUES[name]) throw notImplemented(`the header ${quote(name)}`);
    if (!KNOWN_VALUES[name].includes(value)) throw notImplemented(`${name}: ${quote(value)}`);
  }
  if (method === "PUT" && headers.has("content-range")) throw notImplemented("writing a range of an object");
}
