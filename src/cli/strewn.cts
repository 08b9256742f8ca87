#!/usr/bin/env node
// The program's entry is CommonJS, since loading an ES module starts libuv's threads, and their number is then fixed.

// SERVER_ENV of base/runtime.ts.
process.env.UV_THREADPOOL_SIZE ||= "64";
void import("./main.js");
