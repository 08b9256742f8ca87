import type { ClusterStatus } from "../../base/admin-types.js";
import { messageOf } from "../../base/errors.js";
import type { Page, Routes } from "../../monitoring/monitor.js";
import { ICON, REFRESH_MS, SCRIPT, STYLE } from "./assets.js";
import { statusPage, troublePage } from "./page.js";

const HTML = "text/html; charset=utf-8";

export function dashboardRoutes(status: () => Promise<ClusterStatus>): Routes {
  const recent = shared(status);
  return {
    "/": (): Promise<Page> =>
      recent().then(
        (found) => ({ type: HTML, body: statusPage(found).text }),
        (error: unknown) => ({ status: 503, type: HTML, body: troublePage(messageOf(error)).text }),
      ),
    "/status.json": async () => ({ type: "application/json", body: JSON.stringify(await recent()) }),
    "/dashboard.css": () => ({ type: "text/css; charset=utf-8", body: STYLE }),
    "/dashboard.js": () => ({ type: "text/javascript; charset=utf-8", body: SCRIPT }),
    "/icon.svg": () => ({ type: "image/svg+xml", body: ICON }),
  };
}

/** A status asks every node, so many open pages must cost no more than one. */
function shared<T>(look: () => Promise<T>): () => Promise<T> {
  let last: Promise<T> | undefined;
  const expire = (): void => void setTimeout(() => (last = undefined), REFRESH_MS).unref();
  return () => (last ??= look().finally(expire));
}
