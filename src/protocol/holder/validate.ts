import { WIDTH_MAX } from "../../coding/code.js";
import { BALLOT_LENGTH } from "../ballot.js";
import {
  BLOCK_BYTES_MAX,
  GROUPS_MAX,
  LOG_ENTRIES_MAX,
  LOG_ENTRY_LENGTH,
  META_BYTES_MAX,
  PAGE_ID_LENGTH,
  UNKNOWN_BYTES_MAX,
  unknownFieldsOf,
  WRITE_ID_LENGTH,
} from "../header.js";
import type { Edit, Header, PageOffer, Request, SlotRef } from "../messages.js";

const NAME_LENGTH_MAX = 1100;
const BALLOT = new RegExp(`^[\\w-]{${BALLOT_LENGTH}}$`);
const SIGNATURE = /^[0-9a-f]{16}$/;
const PAGE_IDS = /^[\w-]*$/;
const LISTING_MODES = ["", "handover", "salvage"];
const POSITION_PREFIX = /^[0-9a-f]{0,8}$/;

/** What is wrong with a request's form, if anything. */
export function flawOf(request: Request): string | undefined {
  const { prepare, accept, learn, purge, name } = request;
  const change = prepare ?? accept ?? learn ?? purge;
  const slotRefFlaw = flawOfSlotRef(request) ?? request.listNames?.slotRefs.map(flawOfSlotRef).find(Boolean);
  if (slotRefFlaw) return slotRefFlaw;
  if ((change || request.read || request.fetch) && (name === "" || name.length > NAME_LENGTH_MAX)) return "a bad block name";
  if (request.fetch && !request.fetch.span) return "a fetch without a span";
  const walk = request.listGroup ?? request.tree ?? request.scrub;
  if (walk && !POSITION_PREFIX.test(walk.prefix)) return "a bad prefix";
  if (request.listGroup && !LISTING_MODES.includes(request.listGroup.mode)) return "an unknown kind of listing";
  if (!change) return undefined;
  if (!BALLOT.test(change.ballot)) return "a bad ballot";
  if (accept && Boolean(accept.header) === Boolean(accept.edit)) return "an accept needs either a header or an edit";
  const header = (accept ?? learn)?.header;
  const page = (prepare ?? accept ?? learn)?.page;
  if (header && !isSoundHeader(header)) return "a bad header";
  if (accept?.edit && !isSoundEdit(accept.edit)) return "a bad edit";
  return page && !isSoundOffer(page) ? "a bad page" : undefined;
}

function flawOfSlotRef({ group, epoch, tenure }: SlotRef): string | undefined {
  if (group >= GROUPS_MAX) return "a bad group";
  return tenure > epoch ? "the tenure is later than the epoch" : undefined;
}

function isSoundHeader(header: Header): boolean {
  const { length, pageIds, checksums, log } = header;
  const namesPages = checksums.length > 0 && [PAGE_ID_LENGTH, PAGE_ID_LENGTH * checksums.length].includes(pageIds.length);
  return (
    (length === 0 ? pageIds === "" : namesPages) &&
    PAGE_IDS.test(pageIds) &&
    length <= BLOCK_BYTES_MAX &&
    checksums.length <= WIDTH_MAX &&
    header.meta.length <= META_BYTES_MAX &&
    unknownFieldsOf(header).length <= UNKNOWN_BYTES_MAX &&
    header.owner.length <= NAME_LENGTH_MAX &&
    SIGNATURE.test(header.signature) &&
    (header.version === "" || SIGNATURE.test(header.version)) &&
    (header.horizon === "" || BALLOT.test(header.horizon)) &&
    log.length % LOG_ENTRY_LENGTH === 0 &&
    log.length <= LOG_ENTRIES_MAX * LOG_ENTRY_LENGTH
  );
}

function isPageId(id: string): boolean {
  return id.length === PAGE_ID_LENGTH && PAGE_IDS.test(id);
}

function isSoundEdit({ writeId, pageId, slots, checksums }: Edit): boolean {
  return writeId.length === WRITE_ID_LENGTH && isPageId(pageId) && slots.length === checksums.length;
}

function isSoundOffer({ id, bytes }: PageOffer): boolean {
  return isPageId(id) && (!bytes || (bytes.length > 0 && bytes.length <= BLOCK_BYTES_MAX));
}
