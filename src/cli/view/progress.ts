import { fstatSync } from "node:fs";
import { bar, showing } from "./terminal.js";
import { formatDuration, formatSize, plural } from "../units.js";

export function percent(share: number): string {
  return `${Math.floor(100 * Math.min(1, share || 0))}%`;
}

/** Counts what a command has moved, and shows it on a terminal. */
export class Progress {
  bytes = 0;
  files = 0;
  private readonly startedAt = performance.now();

  constructor(private readonly totalBytes?: number) {}

  get elapsedMs(): number {
    return performance.now() - this.startedAt;
  }

  /** An `onProgress` for one of several transfers. */
  follower(): (bytes: number) => void {
    let counted = 0;
    return (bytes) => {
      this.bytes += bytes - counted;
      counted = bytes;
    };
  }

  async *counting(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      this.bytes += chunk.length;
      yield chunk;
    }
  }

  /** For a task that writes data to standard output. Unless that is a file, the data may reach the same screen. */
  besideOutput<T>(task: () => Promise<T>): Promise<T> {
    return fstatSync(process.stdout.fd).isFile() ? this.during(task) : task();
  }

  during<T>(task: () => Promise<T>): Promise<T> {
    return showing(() => this.line(), task);
  }

  summary(noun: string): string {
    return `${plural(this.files, noun)} (${formatSize(this.bytes)}) in ${formatDuration(this.elapsedMs)}`;
  }

  private line(): string {
    const { bytes, totalBytes, elapsedMs } = this;
    const rate = `${formatSize((1000 * bytes) / elapsedMs)}/s`;
    if (!totalBytes) return `${this.files > 0 ? `${plural(this.files, "file")}  ` : ""}${formatSize(bytes)}  ${rate}`;
    const left = bytes > 0 && bytes < totalBytes ? `  ${timeLeft((elapsedMs * (totalBytes - bytes)) / bytes)}` : "";
    return `${bar(bytes / totalBytes)} ${percent(bytes / totalBytes)} of ${formatSize(totalBytes)}  ${rate}${left}`;
  }
}

export function timeLeft(ms: number): string {
  return `${formatDuration(1000 * Math.ceil(ms / 1000))} left`;
}
