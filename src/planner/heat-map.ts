import { groupBy, range, sum } from "../coding/lists.js";
import { type Groups, pairCounts } from "../layout/measure.js";
import type { Candidate, Plan } from "./plan.js";

const CELLS_MAX = 50;
const COLUMNS_MAX = 4;
const SIDE = 240;
const MARGIN = 24;
const CAPTION = 44;

/** One heat map of pair counts for each candidate. Its only texts are numbers and the names of codes and layouts. */
export function heatMapSvg({ candidates, nodes }: Plan): string {
  const columns = Math.min(COLUMNS_MAX, candidates.length);
  const width = MARGIN + columns * (SIDE + MARGIN);
  const height = 2 * MARGIN + Math.ceil(candidates.length / columns) * (SIDE + CAPTION + MARGIN);
  const panels = candidates.map((candidate, index) => {
    const x = MARGIN + (index % columns) * (SIDE + MARGIN);
    const y = 2 * MARGIN + Math.floor(index / columns) * (SIDE + CAPTION + MARGIN);
    return `<g transform="translate(${x} ${y})">\n${panel(candidate, nodes)}\n</g>`;
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" style="font:12px sans-serif">`,
    `<rect width="${width}" height="${height}" fill="white"/>`,
    `<text x="${MARGIN}" y="${MARGIN + 4}">Groups shared by two nodes; darker is more</text>`,
    ...panels,
    "</svg>\n",
  ].join("\n");
}

function panel({ code, layout, groups, pairCount, rebuild }: Candidate, nodes: number): string {
  const cells = binned(pairCounts(groups, nodes));
  const mean = sum(cells.flat()) / (cells.length * (cells.length - 1)) || 1;
  // The scale is the same in every panel: the mean is a middle blue.
  const shade = (count: number) => blue(0.5 ** (count / mean));
  const squares = cells.flatMap((row, y) => row.map((count, x) => `<path d="M${x} ${y}h1v1h-1z" fill="${shade(count)}"/>`));
  return [
    `<text y="14" font-weight="bold">${code} ${layout}</text>`,
    `<text y="32">${pairCount.min} to ${pairCount.max}; busiest survivor reads ${Math.round(100 * rebuild.readShare)}%</text>`,
    `<g transform="translate(0 ${CAPTION}) scale(${SIDE / cells.length})" shape-rendering="crispEdges">${squares.join("")}</g>`,
    `<rect y="${CAPTION}" width="${SIDE}" height="${SIDE}" fill="none" stroke="#888"/>`,
  ].join("\n");
}

function blue(lightness: number): string {
  return `rgb(${[8, 48, 107].map((dark) => Math.round(dark + (255 - dark) * lightness))})`;
}

/** In a large cluster a cell is the mean over a run of nodes. */
function binned(counts: Groups): number[][] {
  const size = Math.min(CELLS_MAX, counts.length);
  const runs = [...groupBy(range(counts.length), (node) => Math.floor((node * size) / counts.length)).values()];
  const mean = (rows: number[], columns: number[]) =>
    sum(rows.flatMap((a) => columns.map((b) => counts[a][b]))) / (rows.length * columns.length);
  return runs.map((rows) => runs.map((columns) => mean(rows, columns)));
}
