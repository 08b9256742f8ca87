import type { ClusterStatus, Health, NodeStatus, PoolStatus } from "../../base/admin-types.js";
import { formatCount, formatSize, plural } from "../../base/format.js";
import { groupBy, sum } from "../../coding/lists.js";
import { groupsByHealth } from "../metrics.js";
import { chartsSection } from "./charts.js";
import type { History } from "./history.js";
import { html, type Html } from "./html.js";
import { ago, badge, bar, byName, fraction, percent, refusesWrites, roughly, usageBar } from "./pieces.js";
import { rebuildSection } from "./rebuild.js";

const LOST_SHOWN_MAX = 50;

const MEANINGS: Record<Health, string> = {
  healthy: "Every page is in place.",
  degraded: "Some pages are missing.",
  rebuilding: "Missing pages are being written.",
  unavailable: "Some groups cannot be reached.",
};

export function statusPage(status: ClusterStatus, history: History): Html {
  const origin = html`cluster ${status.clusterId.slice(0, 8)} · epoch ${status.epoch}`;
  const sections = [
    summary(status),
    troubles(status),
    chartsSection(history),
    rebuildSection(status.rebuild),
    zones(status.nodes),
    pools(status.pools),
    recentEvents(history),
  ];
  return frame(status.health, origin, sections);
}

export function troublePage(cause: string): Html {
  return frame("no status", html``, [html`<section id="cause" class="card alert"><p>There is no status: ${cause}</p></section>`]);
}

function frame(title: string, origin: Html, sections: Html[]): Html {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>Strewn: ${title}</title>
        <link rel="icon" href="icon.svg" />
        <link rel="stylesheet" href="dashboard.css" />
        <script src="dashboard.js" defer></script>
      </head>
      <body>
        <p id="stale" role="alert" hidden></p>
        <main>
          <header class="heading">
            <img src="icon.svg" alt="" width="28" height="28" />
            <h1>Strewn</h1>
            <span class="aside">${origin}</span>
          </header>
          ${sections}
        </main>
      </body>
    </html>`;
}

function tile(name: string, figure: Html | string, note: Html | string, kind = ""): Html {
  return html`<div class="card tile ${kind}">
    <h2>${name}</h2>
    <strong>${figure}</strong>
    <div class="note">${note}</div>
  </div>`;
}

function summary({ health, balanced, nodes, pools }: ClusterStatus): Html {
  const up = nodes.filter(({ state }) => state === "up");
  const count = (state: string): number => nodes.filter((node) => node.state === state).length;
  const absent = ["down", "out"].filter(count).map((state) => `${count(state)} ${state}`);
  const used = sum(up.map(({ usedBytes }) => usedBytes));
  const capacity = sum(up.map(({ capacityBytes }) => capacityBytes));
  const stored = formatSize(sum(pools.map(({ storedBytes }) => storedBytes)));
  const fullness = html`${percent(fraction(used, capacity))} <small>of ${formatSize(capacity)} used</small>`;
  const meaning = health === "healthy" && !balanced ? "Data is about to move." : MEANINGS[health];
  return html`<section id="summary">
    ${tile("Health", health, meaning, `health ${health}`)}
    ${tile("Nodes", `${up.length} up`, absent.join(", ") || "None is missing.")}
    ${tile("Stored", stored, `in ${plural(pools.length, "pool")}, before redundancy`)}
    ${tile("Capacity", fullness, usageBar(used, capacity))}
  </section>`;
}

function troubles({ warnings, lost }: ClusterStatus): Html {
  if (warnings.length + lost.length === 0) return html`<section id="troubles" hidden></section>`;
  const lostKeys = lost.slice(0, LOST_SHOWN_MAX).map(({ pool, key }) => html`<li><code>${pool}/${key}</code></li>`);
  const more = lost.length > LOST_SHOWN_MAX && html`<li>and more, which <code>strewn status --json</code> lists</li>`;
  const notice = (kind: string, title: string, items: (Html | false)[]): Html =>
    html`<div class="card ${kind}">
      <h2>${title}</h2>
      <ul>
        ${items}
      </ul>
    </div>`;
  const warningItems = warnings.map((warning) => html`<li>${warning}</li>`);
  return html`<section id="troubles">
    ${lost.length > 0 && notice("alert", `${plural(lost.length, "key")} cannot be decoded`, [...lostKeys, more])}
    ${warnings.length > 0 && notice("warning", "Warnings", warningItems)}
  </section>`;
}

function zones(nodes: NodeStatus[]): Html {
  const sorted = nodes.toSorted((a, b) => byName(a.zone, b.zone) || byName(a.name, b.name));
  const cards = [...groupBy(sorted, ({ zone }) => zone)].map(([zone, members]) => {
    const up = members.filter(({ state }) => state === "up").length;
    return html`<div class="card zone ${zone ? "" : "wide"}">
      <div class="heading">
        <h2><bdi>${zone || "Nodes without a zone"}</bdi></h2>
        <span class="aside">${up} of ${members.length} up</span>
      </div>
      <ul>
        ${members.map(nodeItem)}
      </ul>
    </div>`;
  });
  const hint = html`<p class="card note">No node has registered yet. Start one with <code>strewn node</code>.</p>`;
  return html`<section id="zones">${cards.length > 0 ? cards : hint}</section>`;
}

function nodeItem(node: NodeStatus): Html {
  const { name, address, host, folder, state, condition, draining, usedBytes, capacityBytes, slots } = node;
  const maintenanceMs = node.maintenanceUntilMs - Date.now();
  const usage = state === "up" ? `${formatSize(usedBytes)} of ${formatSize(capacityBytes)}` : absence(node);
  return html`<li class="node">
    <div class="heading">
      <bdi class="name">${name}</bdi
      >${maintenanceMs > 0 && badge("maintenance", "draining")}${badge(condition || (draining && state === "up" ? "draining" : state))}
    </div>
    ${usageBar(usedBytes, capacityBytes)}
    <div class="heading note"><span>${usage} · ${plural(slots, "slot")}</span><span class="aside">${address}</span></div>
    ${maintenanceMs > 0 && html`<p class="note">Its maintenance ends in ${roughly(maintenanceMs)}.</p>`}
    ${folder !== "" && html`<p class="note place"><bdi>${host}</bdi>:<bdi>${folder}</bdi></p>`}
  </li>`;
}

function absence({ state, condition, cause, downSinceMs }: NodeStatus): string {
  const time = downSinceMs > 0 ? ` for ${roughly(Date.now() - downSinceMs)}` : "";
  return condition ? `${state}${time} (${cause})` : `no heartbeat${time}`;
}

function pools(all: PoolStatus[]): Html {
  if (all.length === 0)
    return html`<section id="pools" class="card note">
      There is no pool yet. Make one with <code>strewn pool create</code>.
    </section>`;
  return html`<section id="pools" class="card">
    <table>
      <tr>
        <th>Pool</th>
        <th>Code</th>
        <th>Layout</th>
        <th class="number">Stored</th>
        <th>Health</th>
        <th class="groups">Groups</th>
      </tr>
      ${all.map(poolRow)}
    </table>
  </section>`;
}

function poolRow(pool: PoolStatus): Html {
  const counts = Object.entries(groupsByHealth(pool)).filter(([, count]) => count > 0);
  const label = counts.map(([health, count]) => `${formatCount(count)} ${health}`).join(", ");
  const segments = counts.map(([health, count]): [string, number] => [health, count / pool.groups]);
  return html`<tr>
    <td class="name">${pool.name}</td>
    <td>${pool.code}</td>
    <td>${pool.layout}</td>
    <td class="number">
      ${formatSize(pool.storedBytes)}${pool.quotaBytes > 0 && html` <small>of ${formatSize(pool.quotaBytes)}</small>`}
    </td>
    <td class="states">${badge(pool.health)} ${refusesWrites(pool) && badge("refuses writes", "unavailable")}</td>
    <td class="groups">${bar(label, ...segments)}<span class="note">${label}</span></td>
  </tr>`;
}

function recentEvents({ events, startedAt, clock }: History): Html {
  const now = clock.elapsed();
  const items = events.map(
    ({ tone, subject, text, at }) =>
      html`<li class="event">
        <i class="${tone}"></i><span class="what"><bdi>${subject}</bdi> ${text}</span><span class="aside">${ago(now - at)}</span>
      </li>`,
  );
  const none = html`<p class="note">None since this coordinator started, ${ago(now - startedAt)}.</p>`;
  return html`<section id="events" class="card">
    <h2>Recent events</h2>
    ${
      items.length > 0
        ? html`<ul>
            ${items}
          </ul>`
        : none
    }
  </section>`;
}
