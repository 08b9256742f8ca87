import type { Request } from "../messages.js";
import type { BlockRecord } from "./store.js";

const REMEMBERED_MAX = 1024;

/**
 * A client of the first release whose edit R11 has refused would send it again until its time ran out, unless the header
 * came to be known as chosen. It sends the whole block, with its header, once it is told that a page is lacking.
 */
export class RefusedEdits {
  /** By block, the ballot of the header on which an edit was refused. */
  private readonly ballots = new Map<string, string>();

  note({ pool, name, accept }: Request, record: BlockRecord): void {
    if (!accept?.edit || accept.edit.baseDigest) return;
    if (this.ballots.size >= REMEMBERED_MAX) this.ballots.delete(this.ballots.keys().next().value as string);
    this.ballots.set(`${pool}/${name}`, record.ballot);
  }

  /** Whether the request is a prepare that counts on a page which is here, and may lead to such an edit again. */
  wouldRecur({ pool, name, prepare }: Request, record: BlockRecord): boolean {
    if (!prepare?.page || prepare.exact || record.chosen || (prepare.page.bytes && !prepare.page.baseId)) return false;
    return this.ballots.get(`${pool}/${name}`) === record.ballot;
  }
}
