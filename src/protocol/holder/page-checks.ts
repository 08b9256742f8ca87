import { hash } from "node:crypto";
import type { NodeCounters } from "../../base/admin-types.js";
import { recycle } from "../../base/buffers.js";
import { xorInto } from "../../base/bytes.js";
import { inParallel } from "../../base/concurrency.js";
import { combine } from "../../coding/kernel.js";
import { PAGE_SIGNATURE_BYTES, pageSignature } from "../../coding/page-signature.js";
import { NO_BYTES, POSITION_DIGITS } from "../header.js";
import type { AcceptorState } from "./acceptor-state.js";
import { WHOLE_PAGE, type Operations, type PageCheck, type Reply, type Request, type Span } from "../messages.js";
import { withBlock } from "./pins.js";
import { scanAll, type HolderStore, type StoredPage } from "./store.js";
import { namedCopy } from "./suspect-pages.js";
import { addToBranch, emptySummary, rootOf } from "./group-summary.js";

const PAGES_LISTED_MAX = 4096;
const READS_AT_ONCE = 2;

/** What a scrub needs of a holder. */
interface PageSource {
  acceptor: AcceptorState;
  store: HolderStore;
  counters: NodeCounters;
  readPage(pool: number, name: string, page: StoredPage, span: Span): Promise<Uint8Array | undefined>;
}

/** Reads every page under a prefix, which checks its sectors, and sums the pages' signatures. */
export async function checkPages(holder: PageSource, request: Request, { prefix, detail }: Operations["scrub"]): Promise<Reply> {
  const { acceptor, store } = holder;
  const group = acceptor.enter(request.pool, request);
  if (typeof group === "string") return { refusal: group };
  const [covered, named] = [emptySummary().branches, emptySummary().branches];
  const result = { signature: new Uint8Array(PAGE_SIGNATURE_BYTES), bytes: 0, pages: [] as PageCheck[] };
  const check = async (position: string): Promise<void> => {
    const name = position.slice(POSITION_DIGITS);
    const { record } = acceptor.open(group, name);
    if (!record.header?.length) return;
    const { owner, signature: blockSignature, pageIds } = record.header;
    addToBranch(named, 0, hash("sha256", pageIds + name).slice(0, 16), 1);
    const page = namedCopy(record);
    const bytes = page && (await holder.readPage(request.pool, name, page, WHOLE_PAGE));
    const signature = bytes ? pageSignature(bytes) : NO_BYTES;
    if (bytes) {
      addToBranch(covered, 0, blockSignature, 1);
      xorInto(result.signature, weighted(signature, position));
      result.bytes += bytes.length;
      recycle(bytes);
    }
    if ((detail || !bytes) && result.pages.length < PAGES_LISTED_MAX) {
      result.pages.push({
        name,
        owner,
        blockSignature,
        pageSignature: signature,
        fault: bytes ? "" : page ? "corrupt" : "missing",
      });
    }
  };
  for await (const positions of scanAll((scan) => store.scanPositions(request.pool, request.group, scan), prefix)) {
    await inParallel(positions, READS_AT_ONCE, (position) =>
      withBlock(store, group, position.slice(POSITION_DIGITS), () => check(position)),
    );
  }
  holder.counters.scrubbedBytes += result.bytes;
  return { scrub: { ...result, digest: rootOf(covered).digest, pageIdsDigest: rootOf(named).digest } };
}

/** A linear map that differs from block to block, so that the same error in two blocks does not cancel in the sum. */
function weighted(signature: Uint8Array, position: string): Uint8Array {
  const seed = parseInt(position.slice(2, POSITION_DIGITS), 16);
  const [scaled] = combine([[1 + (seed % 255)]], [signature]);
  const turn = Math.floor(seed / 255) % scaled.length;
  return Buffer.concat([scaled.subarray(turn), scaled.subarray(0, turn)]);
}
