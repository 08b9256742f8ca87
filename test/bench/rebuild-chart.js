const ROW = 92;
const TOP = 56;
const BAR_HEIGHT_MAX = 60;
const WIDTH = 860;
const [BLUE, ORANGE] = ["#6baed6", "#d94801"];
const COLUMNS = { seconds: 90, reads: 350, writes: 610 };

const text = (x, y, words, attributes = "") => `<text x="${x}" y="${y}" ${attributes}>${words}</text>`;
const box = (x, y, width, height, fill) =>
  `<path d="M${x.toFixed(1)} ${y.toFixed(1)}h${width.toFixed(1)}v${height.toFixed(1)}h${-width.toFixed(1)}z" fill="${fill}"/>`;

function timeBar({ measured, forecast }, base, scale) {
  const x = COLUMNS.seconds;
  return [
    box(x, base - 30, measured.seconds * scale, 24, BLUE),
    box(x + forecast.seconds * scale - 1, base - 34, 2, 32, ORANGE),
    text(x + 4, base - 14, `${measured.seconds.toFixed(1)} s`),
  ];
}

function shareBars({ measured, forecast }, kind, base, scale) {
  return measured[kind].flatMap((share, survivor) => {
    const x = COLUMNS[kind] + 29 * survivor;
    return [
      box(x + 2, base - share * scale, 20, share * scale, BLUE),
      box(x, base - forecast[kind][survivor] * scale - 1, 24, 2, ORANGE),
      text(x + 12, base + 13, Math.round(100 * share), 'text-anchor="middle" font-size="10"'),
    ];
  });
}

/** One row for each layout: the time, and each survivor's share of the reads and of the writes. */
export function rebuildChart(results) {
  const figures = results.flatMap(({ measured, forecast }) => [measured, forecast]);
  const timeScale = 220 / Math.max(...figures.map(({ seconds }) => seconds));
  const shareScale = BAR_HEIGHT_MAX / Math.max(...figures.flatMap(({ reads, writes }) => [...reads, ...writes]));
  const rows = results.flatMap((result, index) => {
    const base = TOP + BAR_HEIGHT_MAX + index * ROW;
    const shares = ["reads", "writes"].flatMap((kind) => shareBars(result, kind, base, shareScale));
    return [text(12, base - 14, result.layout, 'font-weight="bold"'), ...timeBar(result, base, timeScale), ...shares];
  });
  const height = TOP + results.length * ROW;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" font-family="sans-serif" font-size="12">`,
    box(0, 0, WIDTH, height, "white"),
    box(90, 10, 20, 12, BLUE) + text(116, 20, "measured") + box(190, 15, 20, 2, ORANGE) + text(216, 20, "forecast"),
    text(COLUMNS.seconds, 44, "Rebuild time"),
    text(COLUMNS.reads, 44, "Each survivor's share of the reads, %"),
    text(COLUMNS.writes, 44, "Each survivor's share of the writes, %"),
    ...rows,
    "</svg>\n",
  ].join("\n");
}
