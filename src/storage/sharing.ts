import { invalid } from "../base/errors.js";
import { DISKS_PER_PROCESS_MAX, threadsFor } from "../base/runtime.js";

/** The size of libuv's pool, which is fixed before the first file is read. */
export const THREADS = Number(process.env.UV_THREADPOOL_SIZE) || 4;

let isShared = false;

/**
 * Keeps a disk that hangs from holding up the other disks of this process. Call it before any folder is opened, in a process
 * that was started with a UV_THREADPOOL_SIZE of at least `threadsFor(disks)`. For one disk it does nothing.
 */
export function shareProcess(disks: number): void {
  if (disks <= 1) return;
  if (disks > DISKS_PER_PROCESS_MAX)
    throw invalid(`one process serves at most ${DISKS_PER_PROCESS_MAX} disks, not ${disks}; give more --processes`);
  if (THREADS < threadsFor(disks))
    throw invalid(`${disks} disks in one process need ${threadsFor(disks)} threads, not ${THREADS}; raise UV_THREADPOOL_SIZE`);
  isShared = true;
}

export function isProcessShared(): boolean {
  return isShared;
}
