import { CreateBucketCommand, GetObjectCommand, PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { Load } from "../../../dist/cli/load.js";
import { MIB } from "../measure.js";

process.env.AWS_EC2_METADATA_DISABLED = "true";

/** 4 MiB objects, 8 in flight, by one and the same client for both systems. */
export async function s3Rates({ endpoint, accessKey, secretKey }, seconds) {
  const checksums = { requestChecksumCalculation: "WHEN_REQUIRED", responseChecksumValidation: "WHEN_REQUIRED" };
  const credentials = { accessKeyId: accessKey, secretAccessKey: secretKey };
  const s3 = new S3Client({ endpoint, credentials, region: "us-east-1", forcePathStyle: true, ...checksums });
  const Bucket = "bench";
  await s3.send(new CreateBucketCommand({ Bucket }));
  const bucket = {
    put: (Key, Body) => s3.send(new PutObjectCommand({ Bucket, Key, Body })),
    get: async (Key) => ({ body: Buffer.concat(await (await s3.send(new GetObjectCommand({ Bucket, Key }))).Body.toArray()) }),
  };
  const load = new Load(bucket, { size: 4 * MIB, depth: 8 });
  await load.fill(8);
  const { put } = await load.run({ readShare: 0, durationMs: seconds * 1000 });
  const { get } = await load.run({ readShare: 1, durationMs: seconds * 1000 });
  s3.destroy();
  return { put: put.bytesPerSecond / MIB, get: get.bytesPerSecond / MIB };
}
