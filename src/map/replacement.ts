import { groupBy, sum } from "../coding/lists.js";
import { createLayout } from "../layout/index.js";
import { groupView, isUp } from "./groups.js";
import { Placement, scatter } from "./placement.js";
import { weightsOf } from "./shares.js";
import type { ClusterMap, PoolEntry } from "./types.js";
import { VACANT } from "./zones.js";

export interface Vacancy {
  pool: PoolEntry;
  group: number;
  slot: number;
  /** The bytes that one slot of this group stores. */
  pageBytes: number;
}

export interface Replacement {
  pool: PoolEntry;
  group: number;
  slot: number;
  node: number;
  /** The slots to read; none if those that are up do not suffice. */
  sources: number[];
}

interface Task extends Vacancy, Replacement {
  placement: Placement;
  /** The group's holders before any replacement. */
  before: number[];
  readable: number[];
}

const PASSES_MAX = 12;

/** New holders and their sources, in the order of the vacancies, without those that no node can fill. */
export function chooseReplacements(map: ClusterMap, vacancies: readonly Vacancy[]): Replacement[] {
  const tasks = [...groupBy(vacancies, (vacancy) => vacancy.pool.id).values()].flatMap((list) => openTasks(map, list));
  const largestFirst = tasks.toSorted((a, b) => b.pageBytes - a.pageBytes);
  new Writes(map).even(largestFirst);
  new Reads(map).even(largestFirst.filter((task) => task.node !== VACANT));
  return tasks
    .filter((task) => task.node !== VACANT)
    .map(({ pool, group, slot, node, sources }) => ({ pool, group, slot, node, sources }));
}

function openTasks(map: ClusterMap, vacancies: Vacancy[]): Task[] {
  const placement = new Placement(map.nodes, vacancies[0].pool);
  for (const { group, slot } of vacancies) placement.assign(group, slot, VACANT);
  return vacancies.map((vacancy) => {
    const { slots } = groupView(vacancy.pool, vacancy.group);
    const readable = slots
      .filter(({ slot, node, joining }) => placement.holders[vacancy.group][slot] === node && !joining && isUp(map, node))
      .map(({ slot }) => slot);
    return { ...vacancy, placement, before: slots.map(({ node }) => node), readable, node: VACANT, sources: [] };
  });
}

/** Chooses holders so that the bytes written follow the nodes' capacities. */
class Writes {
  private readonly weights: number[];
  private readonly bytes: number[];

  constructor(map: ClusterMap) {
    this.weights = weightsOf(map.nodes);
    this.bytes = map.nodes.map(() => 0);
  }

  even(tasks: Task[]): void {
    const open = tasks.filter((task) => !this.takeSpare(task));
    const loaded = open.filter((task) => task.pageBytes > 0);
    // Near ties are left to slot and pair counts, which outlast this rebuild.
    for (const task of loaded) this.place(task, this.lightest(task, task.pageBytes / 2));
    for (let pass = 0; pass < PASSES_MAX; pass++) if (loaded.filter((task) => this.improve(task)).length === 0) break;
    for (const task of open) if (task.pageBytes === 0) this.place(task, this.candidates(task));
  }

  private takeSpare(task: Task): boolean {
    const { pool, placement } = task;
    const layout = createLayout(pool.layout, { nodes: pool.members.length, width: placement.code.width, strings: pool.strings });
    const spare = layout.spare && pool.members[layout.spare(task.group)];
    if (spare === undefined || !this.candidates(task).includes(spare)) return false;
    this.assign(task, spare);
    return true;
  }

  private improve(task: Task): boolean {
    const current = task.node;
    if (current === VACANT) return false;
    this.assign(task, VACANT);
    const lightest = this.lightest(task, 0);
    this.place(task, this.cost(task, lightest[0]) < this.cost(task, current) ? lightest : [current]);
    return task.node !== current;
  }

  private candidates({ placement, group, slot, before }: Task): number[] {
    return placement.candidates(group, slot, [...before, ...placement.holders[group]]);
  }

  private lightest(task: Task, slackBytes: number): number[] {
    const candidates = this.candidates(task);
    const least = Math.min(...candidates.map((node) => this.cost(task, node)));
    return candidates.filter((node) => this.cost(task, node) <= least + slackBytes);
  }

  /** In proportion to the rise in Σ bytes² / weight. */
  private cost(task: Task, node: number): number {
    return (this.bytes[node] + task.pageBytes / 2) / this.weights[node];
  }

  private place(task: Task, candidates: number[]): void {
    this.assign(task, task.placement.evenest(task.group, task.slot, candidates) ?? VACANT);
  }

  private assign(task: Task, node: number): void {
    if (task.node !== VACANT) this.bytes[task.node] -= task.pageBytes;
    if (node !== VACANT) this.bytes[node] += task.pageBytes;
    task.node = node;
    task.placement.assign(task.group, task.slot, node);
  }
}

/** Chooses sources so that every survivor reads as much as any other. */
class Reads {
  private readonly bytes: number[];

  constructor(map: ClusterMap) {
    this.bytes = map.nodes.map(() => 0);
  }

  even(tasks: Task[]): void {
    for (let pass = 0; pass < PASSES_MAX; pass++) for (const task of tasks) this.improve(task, pass);
  }

  /** Ties fall differently in each pass, which shifts load sideways until a lighter survivor is in reach. */
  private improve(task: Task, pass: number): void {
    this.charge(task, -1);
    const load = (slot: number) => this.bytes[task.before[slot]];
    const rank = (slot: number) => load(slot) + scatter(task.group * PASSES_MAX + pass, slot);
    const available = task.readable.toSorted((a, b) => rank(a) - rank(b));
    const sources = task.placement.code.sourcesFor([task.slot], available) ?? [];
    if (pass === 0 || sum(sources.map(load)) <= sum(task.sources.map(load))) task.sources = sources;
    this.charge(task, 1);
  }

  /** An empty group counts as one byte, so that its sources are spread too if it turns out to hold something. */
  private charge(task: Task, sign: 1 | -1): void {
    for (const slot of task.sources) this.bytes[task.before[slot]] += sign * Math.max(1, task.pageBytes);
  }
}
