// Sizes, durations and counts, as people read them.

const SIZE_NAMES = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

function threeDigits(value: number): string {
  return String(value >= 100 ? Math.round(value) : Number(value.toPrecision(3)));
}

export function formatSize(bytes: number): string {
  const power = SIZE_NAMES.findLastIndex((_name, at) => at === 0 || bytes >= 1023.5 * 1024 ** (at - 1));
  return `${power === 0 ? Math.round(bytes) : threeDigits(bytes / 1024 ** power)} ${SIZE_NAMES[power]}`;
}

export function formatDuration(ms: number): string {
  if (ms < 999.5) return `${threeDigits(ms)}ms`;
  if (ms < 59_950) return `${Number((ms / 1000).toFixed(1))}s`;
  const seconds = Math.round(ms / 1000);
  const parts = [seconds / 86_400, (seconds / 3600) % 24, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  const first = parts.findIndex((part) => part > 0);
  return parts.flatMap((part, at) => (part > 0 && at <= first + 1 ? [`${part}${"dhms"[at]}`] : [])).join(" ");
}

export function formatCount(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;
}
