import type { RebuildStatus } from "../../base/admin-types.js";
import { formatDuration, formatSize } from "../../base/format.js";
import { sum } from "../../coding/lists.js";
import { html, type Html } from "./html.js";
import { bar, byName, fraction, length, percent } from "./pieces.js";

type Share = RebuildStatus["shares"][number];

const workOf = ({ readBytes, writtenBytes }: Share): number => readBytes + writtenBytes;

export function rebuildSection(rebuild: RebuildStatus): Html {
  const { active, doneBytes, leftBytes, elapsedMs, leftMs } = rebuild;
  const shares = rebuild.shares.toSorted((a, b) => byName(a.node, b.node));
  if (!active && doneBytes === 0) return html`<section id="rebuild" hidden></section>`;
  const done = active ? fraction(doneBytes, doneBytes + leftBytes) : 1;
  const facts = [
    `${formatSize(doneBytes)}${active ? ` of ${formatSize(doneBytes + leftBytes)}` : ""} written in ${formatDuration(elapsedMs)}`,
    elapsedMs > 0 && `${formatSize((1000 * doneBytes) / elapsedMs)}/s`,
    active && leftMs > 0 && `about ${formatDuration(leftMs)} left`,
  ];
  return html`<section id="rebuild" class="card">
    <div class="heading">
      <h2>${active ? "Rebuild" : "Last rebuild"}</h2>
      <strong class="progress">${percent(done)}</strong>
      <span class="aside">${facts.filter(Boolean).join(" · ")}</span>
    </div>
    ${bar(`${percent(done)} rebuilt`, [active ? "rebuilding" : "healthy", done])} ${shares.some(workOf) && shareChart(shares)}
  </section>`;
}

function shareChart(shares: Share[]): Html {
  const total = sum(shares.map(workOf));
  const most = Math.max(...shares.map(workOf));
  return html`<div class="heading">
      <h3>Each survivor's share</h3>
      <span class="aside legend"><i class="read"></i>read <i class="written"></i>written <i class="even"></i>an even share</span>
    </div>
    <div class="shares">${shares.map((share) => shareColumn(share, total, most * 1.05, total / shares.length))}</div>`;
}

function shareColumn(share: Share, total: number, top: number, even: number): Html {
  const [read, written] = [share.readBytes / top, share.writtenBytes / top];
  const label = `${share.node}: ${formatSize(share.readBytes)} read, ${formatSize(share.writtenBytes)} written`;
  const evenAt = length(1 - even / top);
  return html`<figure title="${label}">
    <svg role="img" aria-label="${label}">
      <rect class="read" x="22%" width="56%" y="${length(1 - read)}" height="${length(read)}" />
      <rect class="written" x="22%" width="56%" y="${length(1 - read - written)}" height="${length(written)}" />
      <line class="even" x1="0" x2="100%" y1="${evenAt}" y2="${evenAt}" />
    </svg>
    <figcaption><strong>${((100 * workOf(share)) / total).toFixed(1)}%</strong><bdi>${share.node}</bdi></figcaption>
  </figure>`;
}
