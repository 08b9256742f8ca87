// The dashboard's static files, as strings so that the compiler alone puts them in dist/.

export const REFRESH_MS = 1000;

/** Fetches the page again and swaps the sections that differ. It builds no markup, so it can inject none. */
export const SCRIPT = `"use strict";
const stale = document.getElementById("stale");
let shownAt = new Date();

function show(page) {
  const main = document.querySelector("main");
  const [old, fresh] = [[...main.children], [...page.querySelector("main").children]];
  if (old.length !== fresh.length) main.replaceChildren(...fresh);
  else fresh.forEach((section, at) => section.isEqualNode(old[at]) || old[at].replaceWith(section));
  document.title = page.title;
  shownAt = new Date();
}

function refresh() {
  if (document.hidden) return void setTimeout(refresh, ${REFRESH_MS});
  const request = Object.assign(new XMLHttpRequest(), { responseType: "document", timeout: 10000 });
  request.onloadend = () => {
    setTimeout(refresh, ${REFRESH_MS});
    stale.hidden = request.status === 200 && Boolean(request.response?.querySelector("main"));
    if (stale.hidden) return show(request.response);
    const cause = request.response?.getElementById("cause")?.textContent.trim() ?? "The coordinator does not answer";
    stale.textContent = cause + ". This page is from " + shownAt.toLocaleTimeString() + ".";
  };
  request.open("GET", "./");
  request.send();
}

setTimeout(refresh, ${REFRESH_MS});
`;

export const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32">
<g fill="#3b74e8"><circle cx="6" cy="9" r="4"/><circle cx="16" cy="16" r="4"/><circle cx="27" cy="23" r="4"/>
<circle cx="7" cy="25" r="4"/></g><g fill="#14b8a6"><circle cx="19" cy="4.5" r="3"/><circle cx="28" cy="11" r="3"/></g></svg>
`;

export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f3f5f9; --card: #fff; --text: #182033; --faint: #5d6880; --line: #e2e6ee;
  --good: #12805a; --busy: #2f66d8; --warn: #a86400; --bad: #cc2f3d; --read: #3b74e8; --written: #14b8a6;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0e121b; --card: #171d2b; --text: #e6eaf3; --faint: #97a2ba; --line: #283045;
    --good: #3ecf8e; --busy: #6ea0ff; --warn: #f2b04a; --bad: #ff7480; --read: #5b8ff5; --written: #2dd4bf;
  }
}
.healthy, .up { --tone: var(--good); }
.rebuilding, .draining { --tone: var(--busy); }
.degraded, .down, .slow, .warning { --tone: var(--warn); }
.unavailable, .out, .failing, .unreachable, .alert { --tone: var(--bad); }
.used { --tone: var(--faint); }
.read { --tone: var(--read); }
.written { --tone: var(--written); }

* { box-sizing: border-box; }
body { margin: 0; background: var(--page); color: var(--text); font: 14px/1.45 system-ui, sans-serif; }
main { display: grid; grid-template-columns: minmax(0, 1fr); gap: 14px; max-width: 1240px; margin: auto; }
main { padding: 20px 24px 28px; font-variant-numeric: tabular-nums; overflow-wrap: anywhere; }
h1, h2, h3, p, ul, figure { margin: 0; }
h1 { font-size: 21px; letter-spacing: -0.02em; }
h2 { font-size: 15px; }
h3 { font-size: 13px; }
rect { fill: var(--tone); }
#stale { position: sticky; top: 0; z-index: 1; padding: 10px 24px; background: var(--bad); color: var(--card); }
#stale:not([hidden]) + main { opacity: 0.55; }

.card { padding: 16px 18px; border: 1px solid var(--line); border-radius: 12px; background: var(--card); }
.heading { display: flex; flex-wrap: wrap; align-items: center; gap: 0 10px; }
.heading .aside, .heading .badge { margin-left: auto; }
.heading .badge + .badge { margin-left: 0; }
.aside, .note, small, th { color: var(--faint); font-size: 12px; font-weight: 400; }
.name { font-weight: 600; }
.badge { padding: 1px 9px; border-radius: 99px; color: var(--tone); font-size: 12px; white-space: nowrap; }
.badge, .health, .warning, .alert { background: color-mix(in srgb, var(--tone) 10%, var(--card)); }
.health, .warning, .alert { border-color: color-mix(in srgb, var(--tone) 40%, var(--card)); }
.health strong, .warning h2, .alert h2 { color: var(--tone); }
.bar { display: block; width: 100%; height: 6px; margin: 6px 0; border-radius: 6px; background: var(--line); }

#summary, #zones { display: grid; gap: 14px; grid-template-columns: repeat(auto-fit, minmax(min(240px, 100%), 1fr)); }
.tile h2 { color: var(--faint); font-size: 12px; font-weight: 400; }
.tile strong { display: block; font-size: 25px; letter-spacing: -0.02em; }
.tile small { font-size: 14px; letter-spacing: 0; }
.health strong { text-transform: capitalize; }
#troubles .card + .card { margin-top: 14px; }
#troubles ul { margin-top: 4px; padding-left: 18px; }

.progress { color: var(--faint); font-size: 15px; }
#rebuild > .bar { height: 12px; margin: 10px 0 0; }
#rebuild > .bar + .heading { margin-top: 20px; }
.legend i { display: inline-block; width: 10px; height: 10px; margin: 0 5px 0 12px; border-radius: 2px; background: var(--tone); }
.legend .even { width: 18px; height: 4px; border-top: 1px dashed var(--text); border-radius: 0; }
.shares { display: grid; grid-template-columns: repeat(auto-fit, minmax(64px, 1fr)); row-gap: 12px; margin-top: 12px; }
.shares svg { display: block; width: 100%; height: 130px; border-bottom: 1px solid var(--line); }
.shares line { stroke: var(--text); stroke-dasharray: 4 4; opacity: 0.6; }
figcaption { padding: 6px 2px 0; text-align: center; color: var(--faint); font-size: 12px; }
figcaption strong { color: var(--text); font-size: 14px; }
figcaption bdi { display: block; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }

#zones { grid-template-columns: repeat(auto-fit, minmax(min(330px, 100%), 1fr)); }
.zone.wide { grid-column: 1 / -1; }
.zone ul { display: grid; gap: 0 32px; grid-template-columns: repeat(auto-fill, minmax(min(290px, 100%), 1fr)); padding: 0; }
.node { display: block; margin-top: 10px; padding-top: 10px; border-top: 1px solid var(--line); }

#pools { overflow-x: auto; }
table { width: 100%; min-width: 640px; border-collapse: collapse; }
th, td { padding: 6px 24px 6px 0; text-align: left; }
th { padding-top: 0; }
th:last-child, td:last-child { padding-right: 0; }
td { border-top: 1px solid var(--line); }
td .bar { margin-bottom: 2px; }
.number { text-align: right; }
.groups { width: 40%; }

#charts { display: grid; gap: 14px; grid-template-columns: repeat(auto-fit, minmax(min(330px, 100%), 1fr)); }
.chart svg { display: block; width: 100%; height: 84px; overflow: visible; }
.chart svg { border-top: 1px dashed var(--line); border-bottom: 1px solid var(--line); }
.chart path { fill: none; stroke: var(--tone); stroke-width: 2.5; stroke-linecap: round; stroke-linejoin: round; }
.chart path { vector-effect: non-scaling-stroke; }
.chart .legend { flex-basis: 100%; }
.legend > i:first-child, .legend span:first-child i { margin-left: 0; }
.chart strong { color: var(--text); font-size: 14px; }
.scale, .meaning { margin-top: 6px; }

#events ul { padding: 4px 0 0; }
.event { display: flex; align-items: baseline; gap: 10px; padding-top: 6px; }
.event i { flex: none; width: 8px; height: 8px; border-radius: 50%; background: var(--tone); }
.event .aside { flex: none; margin-left: auto; }

@media (max-width: 700px) {
  main { gap: 10px; padding: 14px 12px 20px; }
  .card { padding: 12px 14px; }
  #summary, #charts, #zones { gap: 10px; }
  #summary { grid-template-columns: repeat(2, minmax(0, 1fr)); }
  .tile strong { font-size: 20px; }
  .tile small { display: block; font-size: 12px; }
  #rebuild .aside { flex-basis: 100%; }
  .shares { grid-template-columns: repeat(auto-fill, minmax(64px, 1fr)); }
  .shares svg { height: 70px; }
  table, tbody { display: block; min-width: 0; }
  tr { display: flex; flex-wrap: wrap; align-items: baseline; gap: 2px 10px; }
  tr:first-child { display: none; }
  tr:nth-child(n + 3) { margin-top: 10px; padding-top: 10px; border-top: 1px solid var(--line); }
  td { padding: 0; border: 0; }
  tr::before { content: ""; order: -1; flex-basis: 100%; }
  td.name { order: -2; flex: 1; }
  td.states { order: -2; }
  td.number { margin-left: auto; }
  td.groups { flex-basis: 100%; }
}
`;
