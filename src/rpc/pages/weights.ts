// What batching needs to know of a request or reply: about how many bytes it takes.

import { unknownFieldsOf } from "../../protocol/header.js";
import type { Header, Reply, Request } from "../../protocol/messages.js";

const OVERHEAD_BYTES = 256;
const LISTING_BYTES = 1 << 20;

function headerBytes(header: Header | undefined): number {
  return header ? header.meta.length + header.log.length + header.owner.length + unknownFieldsOf(header).length : 0;
}

export function requestBytes({ name, prepare, accept, learn, listNames }: Request): number {
  const page = (prepare ?? accept ?? learn)?.page?.bytes?.length ?? 0;
  return OVERHEAD_BYTES + name.length + page + headerBytes((accept ?? learn)?.header) + 16 * (listNames?.slotRefs.length ?? 0);
}

export function replyBytes({ page, state, listing, report, comparison, scrub }: Reply): number {
  const isLong = listing?.entries.length || report || comparison?.roots.length || scrub?.pages.length;
  return OVERHEAD_BYTES + (page?.length ?? 0) + headerBytes(state?.header) + (isLong ? LISTING_BYTES : 0);
}

/** Its reply may be large, and it has no view of its message, even if it is malformed and names a change too. */
export function isLargeRead({ read, fetch, listGroup, listNames, prepare, accept, learn }: Request): boolean {
  return Boolean(read?.page || fetch || listGroup || listNames) && !prepare && !accept && !learn;
}
