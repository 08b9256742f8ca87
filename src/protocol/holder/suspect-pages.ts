// A page that has failed a read stays in its record under a marked id, until it reads well or its replacement is stored.
// No header names such an id, so the block counts as lacking its page. A server that knows nothing of the mark counts the same.

import { pageIdOf } from "../header.js";
import type { BlockRecord, StoredPage } from "./store.js";

/** Not among the characters of a page's id. */
const MARK = "?";

export function isSuspect(page: StoredPage): boolean {
  return page.id.startsWith(MARK);
}

/** The id by which headers name the page. */
export function trueId(page: StoredPage): string {
  return isSuspect(page) ? page.id.slice(MARK.length) : page.id;
}

export function withSuspicion(page: StoredPage, suspect: boolean): StoredPage {
  return { ...page, id: (suspect ? MARK : "") + trueId(page) };
}

/** A page to try to read: a suspect one only if it has no replacement, which release 0.1 stores beside it. */
export function anyCopy({ pages }: BlockRecord, slot: number, id: string): StoredPage | undefined {
  const withId = (wanted: string): StoredPage | undefined => pages.find((page) => page.slot === slot && page.id === wanted);
  return withId(id) ?? withId(MARK + id);
}

/** As `anyCopy`, for the page that the block's header names for this holder. */
export function namedCopy(record: BlockRecord): StoredPage | undefined {
  return record.header && anyCopy(record, record.slot, pageIdOf(record.header, record.slot));
}

export function withoutReplacedSuspects(pages: StoredPage[]): StoredPage[] {
  const isReplaced = (page: StoredPage): boolean =>
    isSuspect(page) && pages.some(({ slot, id }) => slot === page.slot && id === trueId(page));
  return pages.some(isReplaced) ? pages.filter((page) => !isReplaced(page)) : pages;
}
