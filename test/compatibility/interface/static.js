// The kinds of facts that need no cluster. Each extractor takes the folder of a built checkout.

import { cliFacts } from "./kinds/cli.js";
import { composeFacts } from "./kinds/compose.js";
import { protoFacts } from "./kinds/proto.js";
import { s3Facts } from "./kinds/s3.js";
import { sdkFacts } from "./kinds/sdk.js";

export const STATIC_KINDS = { cli: cliFacts, compose: composeFacts, proto: protoFacts, s3: s3Facts, sdk: sdkFacts };
