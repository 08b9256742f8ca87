// Import this before the store's code, to run that as in a process with three disks.

import { threadsFor } from "../../dist/base/runtime.js";

process.env.UV_THREADPOOL_SIZE = String(threadsFor(3));
(await import("../../dist/storage/sharing.js")).shareProcess(3);
