import type { BufferPool } from '../base/buffer-pool.js';
import type { Clock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import type { Config } from '../config/config-schema.js';
import { RecordView } from '../fields/record-view.js';
import type { TraceView } from '../fields/trace-view.js';
import type { FieldSet } from '../formats/fields.js';
import type { StoredRecord } from '../formats/item.js';
import { type Arrival, QUIET, type RecordIndex } from '../formats/record.js';
import type { RecordGroups } from '../formats/record-groups.js';
import { Scanner } from '../formats/scanner.js';
import { TraceReader } from '../formats/trace-reader.js';
import type { Verdict } from '../judge/verdicts.js';
import { NONE } from '../tables/rows.js';
import { HASH } from '../tables/trace-table.js';
import { Announcer } from './announcer.js';
import * as held from './held-traces.js';
import { HeldTraces, JUDGED, MOVING, UNANNOUNCED, WAITING, WIDTH } from './held-traces.js';
import { Intake, type Receipt } from './intake.js';
import type { Journal, Journalled } from './journal.js';
import type { JudgeLink, Route } from './judge-link.js';
import { Memory } from './memory.js';
import type { Outlet } from './outlet.js';
import { Releaser } from './releaser.js';
import { decorationOf } from './stamper.js';
import { HolderTally } from './tally.js';

// A holder keeps the records that came to this process until their trace has a verdict.
//
//   - Taking a request needs only this process's own journal. No judge is waited for.
//   - A waiting trace is claimed at one judge, and announced again in full whenever that link changes.
//   - A trace leaves only whole, and only within a slice of the loop, so that the journal can commit it.

/** A trace leaves in one go, so its output may take only this share of the memory limit. */
const OUTPUT_SHARE = 0.25;
/** How long after `TraceTimeout` a holder stops waiting for its judge. */
export const JUDGE_GRACE_MS = 35_000;
/** How long to let other judges answer before asking them to end yet more traces early. */
const EVICTION_PAUSE_MS = 500;

export interface HolderSettings {
  readonly config: Config;
  readonly memoryLimit: number;
  readonly maxItems: number;
  readonly hostname: string;
}

export interface HolderParts {
  readonly clock: Clock;
  readonly pool: BufferPool;
  readonly log: Log;
  readonly outlets: readonly Outlet[];
  /** What else counts against the memory limit. */
  otherBytes(): number;
  wake(): void;
}

export class Holder {
  readonly tally = new HolderTally();
  readonly memory: Memory;
  journal: Journal | undefined;
  /** The time of the request that is being filed, if one is. */
  arrivedAt: number | undefined;
  /** Told of each request that has been filed. */
  onAccepted: (() => void) | undefined;
  private readonly reader = new TraceReader();
  private readonly view = new RecordView(this.reader);
  private readonly scanner = new Scanner(this.reader.fields);
  private readonly traces: HeldTraces;
  private readonly announcer: Announcer;
  private readonly intake: Intake;
  private readonly releaser: Releaser;
  /** By row, for the traces that have one. */
  private readonly verdicts: (Verdict | undefined)[] = [];
  /** How many more bytes the slice under way may make. Between slices, none. */
  private outputBudget = 0;
  /** The trace that was last shown to a judge, if the reader has all of it. */
  private shown = NONE;
  private watchedFields = 0;
  private evictedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly parts: HolderParts,
    private settings: HolderSettings,
  ) {
    const { clock, pool, outlets, otherBytes } = parts;
    const { reader, scanner, tally } = this;
    const traces = new HeldTraces(clock, pool);
    const shared = { ...parts, traces, reader, scanner, tally, journal: () => this.journal };
    this.traces = traces;
    this.memory = new Memory(clock, pool, traces, outlets, otherBytes);
    this.releaser = new Releaser(shared, decorationOf(settings));
    this.announcer = new Announcer({ ...shared, setAside: (trace, reason) => this.setAside(trace, reason) });
    this.intake = new Intake({ ...shared, announcer: this.announcer, memory: this.memory });
  }

  /** The fields that spans are scanned for. Call `refreshFields` after adding some. */
  get fields(): FieldSet {
    return this.reader.fields;
  }

  get waiting(): { readonly traces: number; readonly records: number; readonly bytes: number } {
    const { size, store } = this.traces;
    return { traces: size, records: store.waiting, bytes: store.waitingBytes };
  }

  get wantsReasons(): boolean {
    return this.releaser.stampsDrops;
  }

  /** Whether every waiting trace has been offered to its judge. */
  get isAnnounced(): boolean {
    return !this.announcer.hasBacklog;
  }

  get hasJudged(): boolean {
    return this.traces.table.heads[JUDGED] !== NONE;
  }

  get isBlocked(): boolean {
    return this.intake.isBlocked;
  }

  /** Whether a request of a usual size would be taken. */
  get hasRoom(): boolean {
    return this.intake.hasRoom;
  }

  configure(settings: HolderSettings): void {
    const { config, memoryLimit, maxItems } = settings;
    const { reader, releaser } = this;
    const hasNewIdNames = JSON.stringify(config.IDFields) !== JSON.stringify(reader.idNames);
    this.settings = settings;
    this.memory.limit = memoryLimit;
    this.announcer.maxOutputBytes = OUTPUT_SHARE * memoryLimit;
    releaser.decoration = decorationOf(settings);
    this.intake.output.constantBytes = JSON.stringify(releaser.decoration.constantFields).length;
    reader.maxItems = maxItems;
    reader.useIdNames(config.IDFields);
    this.scanner.useIdNames(config.IDFields);
    this.refreshFields(hasNewIdNames);
  }

  /** Waiting spans were scanned without an eye for new fields. */
  refreshFields(evenIfNoMore = false): void {
    if (this.fields.size > this.watchedFields || evenIfNoMore) this.traces.store.clearFlag(QUIET);
    this.watchedFields = this.fields.size;
  }

  // Senders

  admit(bytes: number): void {
    this.intake.admit(bytes);
  }

  /** Checks and indexes a request without taking it. The result is valid until the next request. */
  scan({ format, body }: Arrival): RecordIndex {
    return this.scanner.scan(format, body.buffer, body.length);
  }

  accept(arrival: Arrival): Receipt {
    this.arrivedAt = this.parts.clock.now();
    try {
      const receipt = this.intake.accept(arrival);
      if (receipt.items > receipt.untraced) this.onAccepted?.();
      return receipt;
    } finally {
      this.arrivedAt = undefined;
    }
  }

  /** Shows what the last request added to each of some traces. For use in `onAccepted`. */
  sampleNewest(most: number, visit: (reader: TraceReader) => void): void {
    const { traces, reader } = this;
    for (let entry = 0; entry < Math.min(traces.newsLength, most * held.NEWS_WIDTH); entry += held.NEWS_WIDTH) {
      if (traces.find(traces.data, traces.news[entry]) === NONE) continue;
      traces.read(traces.news[entry], reader.reset(), traces.news[entry + held.NEWS_FIRST]);
      visit(reader);
    }
  }

  // Judges. A handle is valid until it is answered or its claim is withdrawn.

  /** Takes up a route, or the news that the same one now leads elsewhere. */
  reroute(route: Route): void {
    this.announcer.route = route;
    this.announcer.reroute();
    this.parts.wake();
  }

  /** A trace's id is the four words that start at its handle. */
  get ids(): Int32Array {
    return this.traces.data;
  }

  hashOf(handle: number): number {
    return this.traces.data[handle + HASH];
  }

  show(handle: number): TraceView {
    const { traces } = this;
    this.shown = traces.read(handle, this.reader.reset(traces.data, handle)) === NONE ? handle : NONE;
    return this.view;
  }

  /** The same for records that it does not hold. */
  viewOf(id: Int32Array, records: readonly StoredRecord[]): TraceView {
    this.reader.reset(id);
    for (const record of records) this.reader.add(record);
    return this.view;
  }

  deliver(handle: number, verdict: Verdict, isLate: boolean): void {
    const { traces } = this;
    const isInHand = this.shown === handle;
    this.shown = NONE;
    this.announcer.close(handle);
    if (isLate) traces.flag(handle, held.IS_LATE);
    if (traces.queueOf(handle) === WAITING && this.outputBudget > 0) {
      this.outputBudget -= this.releaser.release(handle, verdict, isInHand);
      return;
    }
    this.verdicts[handle / WIDTH] = verdict;
    if (traces.queueOf(handle) !== MOVING) traces.move(handle, JUDGED);
  }

  fail(handle: number, reason: string): void {
    this.announcer.close(handle);
    if (this.traces.queueOf(handle) !== MOVING) this.setAside(handle, reason);
  }

  // The loop

  /** Announces a backlog, and lets verdicts take effect until `endSlice`. `fallback` decides what no judge has. */
  beginSlice(maxItems: number, maxOutputBytes: number, fallback: JudgeLink): void {
    const { announcer, traces } = this;
    this.shown = NONE;
    announcer.announceBacklog(maxItems);
    announcer.giveUpWaiting(
      this.settings.config.Traces.TraceTimeout + JUDGE_GRACE_MS,
      this.parts.clock.now(),
      fallback,
    );
    this.outputBudget = this.isBlocked ? 0 : maxOutputBytes;
    for (let left = maxItems; left > 0 && this.outputBudget > 0 && this.hasJudged; left--) {
      const trace = traces.table.heads[JUDGED];
      this.outputBudget -= this.releaser.release(trace, this.takeVerdict(trace), false);
    }
  }

  /** Whether verdicts that come now would only queue. */
  get isSliceFull(): boolean {
    return this.outputBudget <= 0;
  }

  /** Queues what left, commits that, and only then starts sending it. */
  endSlice(): void {
    const { outlets } = this.parts;
    this.outputBudget = 0;
    for (const outlet of outlets) outlet.seal();
    this.journal?.commit();
    for (const outlet of outlets) outlet.dispatch();
  }

  /** Frees memory. With `mayEvict`, that can end traces early. Returns whether there is more to do. */
  relieve(mayEvict: boolean): boolean {
    const { memory, traces, announcer } = this;
    const { SendDelay, TraceTimeout } = this.settings.config.Traces;
    const now = this.parts.clock.now();
    if (memory.compact(2 * SendDelay)) return true;
    if (!mayEvict || (traces.urgentOutputBytes > 0 && now - this.evictedAt < EVICTION_PAUSE_MS)) return false;
    const share = memory.shareToEvict();
    if (share === 0) return false;
    this.evictedAt = now;
    this.tally.evictions++;
    traces.forHeaviest(share, TraceTimeout, (trace) => {
      traces.flag(trace, held.IS_EVICTED);
      announcer.expedite(trace, 'memory');
    });
    return true;
  }

  // Peers that take traces over

  /** Visits the id of each trace that has no verdict. */
  forEachUndecided(visit: (id: Int32Array, at: number) => void): void {
    for (const queue of [UNANNOUNCED, WAITING])
      this.traces.table.forEach(queue, (trace) => visit(this.traces.data, trace));
  }

  /** Copies a trace's records, from `skip` on, and keeps it from leaving until `endMove`. Returns how many it has, or 0. */
  beginMove(id: Int32Array, into: RecordGroups, skip: number): number {
    const { traces } = this;
    const trace = traces.find(id);
    if (trace === NONE || traces.queueOf(trace) === JUDGED) return 0;
    into.toSkip = skip;
    traces.read(trace, into);
    traces.move(trace, MOVING);
    return traces.data[trace + held.RECORD_COUNT];
  }

  /** Lets go of a trace if the peer has `taken` all its records. Returns false for one that has grown, and is still moving. */
  endMove(id: Int32Array, taken: number): boolean {
    const { traces } = this;
    const trace = traces.find(id);
    if (trace === NONE) return true;
    if (taken > 0 && taken < traces.data[trace + held.RECORD_COUNT]) return false;
    this.announcer.withdraw(trace);
    if (taken === 0) traces.move(trace, this.verdicts[trace / WIDTH] ? JUDGED : UNANNOUNCED);
    else {
      this.takeVerdict(trace);
      this.tally.records.handedOver += taken;
      this.journal?.settle(traces.data, trace, undefined);
      traces.remove(trace);
    }
    return true;
  }

  // Storage

  /** What a journal needs to bring this holder back. `remember` takes the verdicts that it had been given. */
  journalled(remember: (id: Int32Array, verdict: Verdict) => void): Journalled {
    const { traces, intake, memory, scanner } = this;
    return {
      pool: this.parts.pool,
      records: traces.store,
      counter: intake,
      quietMs: () => 2 * this.settings.config.Traces.SendDelay,
      rescan: (format, bytes) => scanner.rescan(format, bytes),
      restore: (arrival, serial) => intake.restore(arrival, serial),
      spill: (chunk) => memory.leaveToDisk(chunk, true),
      restoreVerdict(id, verdict) {
        const trace = traces.find(id);
        if (trace !== NONE) traces.remove(trace);
        if (verdict) remember(id, verdict);
      },
      setAside: (id, reason) => traces.find(id) === NONE || this.setAside(traces.find(id), reason),
    };
  }

  private setAside(trace: number, reason: string): void {
    this.announcer.withdraw(trace);
    this.takeVerdict(trace);
    this.releaser.setAside(trace, reason);
  }

  private takeVerdict(trace: number): Verdict | undefined {
    const verdict = this.verdicts[trace / WIDTH];
    if (verdict) this.verdicts[trace / WIDTH] = undefined;
    return verdict;
  }
}
