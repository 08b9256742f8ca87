import type { HolderStore, PageLocation, PageWrite } from "./store.js";

/** `HolderStore.writePage`, resolving to what `attach` returned, or to why the page was not stored and `attach` not called. */
export async function storePage<Attached extends object>(
  store: HolderStore,
  name: string,
  bytes: Uint8Array,
  checksum: number,
  attach: (place: PageLocation) => Attached,
): Promise<Attached | PageWrite> {
  let attached: Attached | undefined;
  const written = await store.writePage(name, bytes, checksum, (place) => void (attached = attach(place)));
  return attached ?? written;
}
