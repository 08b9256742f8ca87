import { messageOf } from "../../base/errors.js";
import type { Page, Routes } from "../../monitoring/monitor.js";
import { ICON, SCRIPT, STYLE } from "./assets.js";
import type { Observer } from "./observer.js";
import { statusPage, troublePage } from "./page.js";

const HTML = "text/html; charset=utf-8";

export function dashboardRoutes(observer: Observer): Routes {
  return {
    "/": (): Promise<Page> =>
      observer.status().then(
        (found) => ({ type: HTML, body: statusPage(found, observer.history).text }),
        (error: unknown) => ({ status: 503, type: HTML, body: troublePage(messageOf(error)).text }),
      ),
    "/status.json": async () => ({ type: "application/json", body: JSON.stringify(await observer.status()) }),
    "/dashboard.css": () => ({ type: "text/css; charset=utf-8", body: STYLE }),
    "/dashboard.js": () => ({ type: "text/javascript; charset=utf-8", body: SCRIPT }),
    "/icon.svg": () => ({ type: "image/svg+xml", body: ICON }),
  };
}
