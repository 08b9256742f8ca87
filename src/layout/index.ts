import { invalid } from "../base/errors.js";
import { quote } from "../base/text.js";
import { WIDTH_MAX } from "../coding/code.js";
import { range } from "../coding/lists.js";
import { Memo } from "../coding/memo.js";
import { acats } from "./acats.js";
import { bibd } from "./bibd.js";
import { chained } from "./chained.js";
import { datum } from "./datum.js";
import { type Layout, PERIOD_MAX, type Scheme, type Shape } from "./layout.js";
import { mirror } from "./mirror.js";
import { pddl } from "./pddl.js";
import { prime } from "./prime.js";
import { raid5 } from "./raid5.js";
import { random } from "./random.js";
import { rotational } from "./rotational.js";
import { shifted } from "./shifted.js";

export type { Layout, Shape } from "./layout.js";

const SCHEMES = new Map<string, Scheme>(
  Object.entries({ shifted, acats, pddl, bibd, datum, prime, chained, mirror, rotational, raid5, random }),
);

export const LAYOUT_NAMES: readonly string[] = [...SCHEMES.keys()];

const layouts = new Memo<string, Layout>(64);

/** Refuses a shape that the layout cannot serve, and names the nearest that it can. */
export function createLayout(name: string, shape: Shape): Layout {
  return layouts.get(`${name}/${shape.nodes}/${shape.width}/${shape.strings}`, () => {
    const layout = tryLayout(name, shape);
    if (layout) return layout;
    const { needs, zoned } = schemeOf(name);
    const describe = ({ nodes, width, strings }: Shape) =>
      `${width} pages on ${nodes} nodes${zoned ? ` in ${strings} zones` : ""}`;
    const nearest = nearestShapes(name, shape).map(describe).join(", or ");
    throw invalid(`layout ${name} cannot place ${describe(shape)}: it needs ${needs}. The nearest it can: ${nearest}`);
  });
}

/** Undefined if the layout cannot serve the shape. */
export function tryLayout(name: string, shape: Shape): Layout | undefined {
  const scheme = schemeOf(name);
  const layout = shape.width >= 1 && shape.width <= shape.nodes ? scheme.build(shape) : undefined;
  // Large clusters need many groups in any case, so their periods may grow with them.
  return layout && layout.period <= Math.max(PERIOD_MAX, (50 * shape.nodes) / shape.width) ? layout : undefined;
}

export function isZoned(name: string): boolean {
  return schemeOf(name).zoned === true;
}

function schemeOf(name: string): Scheme {
  const scheme = SCHEMES.get(name);
  if (scheme) return scheme;
  throw invalid(`${quote(name)} is not a layout: use one of ${LAYOUT_NAMES.join(", ")}`);
}

/** The nearest with this width, and the nearest with these nodes. */
function nearestShapes(name: string, shape: Shape): Shape[] {
  const { nodes, width } = shape;
  const stringCounts = isZoned(name) ? [shape.strings, width, width + 1] : [0];
  const nodeCounts = nearestFirst(nodes, 2 * Math.max(nodes, width));
  const otherNodes = nodeCounts.flatMap((nodes) => stringCounts.map((strings) => ({ nodes, width, strings })));
  const otherWidths = nearestFirst(width, WIDTH_MAX).flatMap((width) => (width > 1 ? [{ ...shape, width }] : []));
  return [otherNodes, otherWidths].flatMap((shapes) => shapes.find((other) => tryLayout(name, other)) ?? []);
}

function nearestFirst(centre: number, max: number): number[] {
  return range(max + 1).sort((a, b) => Math.abs(a - centre) - Math.abs(b - centre) || b - a);
}
