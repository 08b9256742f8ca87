import { formatDuration, formatSize } from "../../base/format.js";
import { HISTORY_MS, type History, type Sample } from "./history.js";
import { html, type Html } from "./html.js";
import { ago, MINUTE_MS } from "./pieces.js";

const [WIDTH, HEIGHT] = [1000, 100];

type Figure = Exclude<keyof Sample, "at">;

interface Chart {
  title: string;
  meaning: string;
  lines: [figure: Figure, name: string, tone: string][];
  format(value: number): string;
  /** The top of a chart with this peak. */
  top(peak: number): number;
}

/** At least 1 MiB, so that the chatter of idle nodes lies flat. */
const roundBytes = (peak: number): number => 2 ** Math.ceil(Math.log2(Math.max(peak, 1 << 20)));

function roundMs(peak: number): number {
  const decade = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  return decade * ([1, 2, 5].find((step) => step * decade >= peak) ?? 10);
}

const CHARTS: Chart[] = [
  {
    title: "Throughput",
    meaning: "All requests to nodes and their answers, with redundancy and rebuilds.",
    lines: [
      ["receivedPerSecond", "in", "written"],
      ["sentPerSecond", "out", "read"],
    ],
    format: (bytes) => `${formatSize(bytes)}/s`,
    top: roundBytes,
  },
  {
    title: "Latency",
    meaning: "The mean time of one request within a node. A put takes two or more in turn.",
    lines: [
      ["writeMs", "write", "written"],
      ["readMs", "read", "read"],
    ],
    format: formatDuration,
    top: roundMs,
  },
  {
    title: "Space",
    meaning: "What pools store before redundancy, and what nodes last reported using.",
    lines: [
      ["storedBytes", "stored", "written"],
      ["usedBytes", "used", "read"],
    ],
    format: formatSize,
    top: roundBytes,
  },
];

/** The last hour, or the minutes since the history began. */
export function chartsSection({ samples, startedAt, clock }: History): Html {
  const now = clock.elapsed();
  const spanMs = Math.min(HISTORY_MS, MINUTE_MS * (1 + Math.floor((now - startedAt) / MINUTE_MS)));
  const shown = samples.filter(({ at }) => at >= now - spanMs);
  return html`<section id="charts">${CHARTS.map((chart) => chartCard(chart, shown, now, spanMs))}</section>`;
}

function chartCard({ title, meaning, lines, format, top: topFor }: Chart, samples: Sample[], now: number, spanMs: number): Html {
  const peak = Math.max(0, ...samples.flatMap((sample) => lines.map(([figure]) => sample[figure] ?? 0)));
  const top = topFor(peak);
  const point = (at: number, value: number): string =>
    `${(WIDTH * (1 - (now - at) / spanMs)).toFixed(1)},${(HEIGHT * (1 - value / top)).toFixed(1)}`;
  const legend = lines.map(([figure, name, tone]) => {
    const value = samples.at(-1)?.[figure];
    return html`<span><i class="${tone}"></i>${name} <strong>${value === undefined ? "–" : format(value)}</strong></span>`;
  });
  return html`<div class="card chart" id="${title.toLowerCase()}">
    <div class="heading">
      <h2>${title}</h2>
      <span class="aside legend">${legend}</span>
    </div>
    <p class="note scale">${format(top)}</p>
    <svg viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${title}, at most ${format(peak)}">
      ${lines.map(([figure, , tone]) => html`<path class="${tone}" d="${pathOf(samples, figure, point)}" />`)}
    </svg>
    <div class="heading note"><span>${ago(spanMs)}</span><span class="aside">now</span></div>
    <p class="note meaning">${meaning}</p>
  </div>`;
}

/** The line breaks at each sample that lacks the figure. A step of no length shows a lone sample as a dot. */
function pathOf(samples: Sample[], figure: Figure, point: (at: number, value: number) => string): string {
  const steps = samples.map(({ at, [figure]: value }, index) => {
    if (value === undefined) return "";
    return samples[index - 1]?.[figure] === undefined ? `M${point(at, value)}h0` : `L${point(at, value)}`;
  });
  return steps.join("");
}
