import { invalid } from "../base/errors.js";
import { Memo } from "../coding/memo.js";
import type { Layout, Scheme, Shape } from "./layout.js";
import { shifted } from "./shifted.js";

export type { Layout, Shape } from "./layout.js";

const SCHEMES = new Map<string, Scheme>(Object.entries({ shifted }));

export const LAYOUT_NAMES: readonly string[] = [...SCHEMES.keys()];

const layouts = new Memo<string, Layout>(64);

export function createLayout(name: string, shape: Shape): Layout {
  return layouts.get(`${name}/${shape.nodes}/${shape.width}/${shape.strings}`, () => {
    const scheme = SCHEMES.get(name);
    if (!scheme) throw invalid(`${JSON.stringify(name)} is not a layout: use one of ${LAYOUT_NAMES.join(", ")}`);
    const layout = shape.width <= shape.nodes ? scheme.build(shape) : undefined;
    if (!layout) throw invalid(`layout ${name} needs ${scheme.needs}`);
    return layout;
  });
}
