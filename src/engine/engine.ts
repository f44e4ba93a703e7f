import type { BufferPool } from '../base/buffer-pool.js';
import type { Clock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import type { Rulebook } from '../config/settings.js';
import { Holder } from '../holder/holder.js';
import type { Journal } from '../holder/journal.js';
import type { JudgeLink } from '../holder/judge-link.js';
import type { Outlet } from '../holder/outlet.js';
import { type Hearing, Judge } from '../judge/judge.js';
import { LocalLink } from './local-link.js';
import { Loop } from './loop.js';

/** What one slice may do before the event loop gets a turn: a few milliseconds of work. */
const SLICE_ITEMS = 8000;
const SLICE_OUTPUT_BYTES = 16 * 2 ** 20;
/** A larger trace is decided on its first so many items, and leaves in pieces of that size. */
const PIECE_ITEMS = 50_000;
/** The share of the memory limit that other processes' digests may take, and how many traces go early beyond it. */
const DOCKET_SHARE = 0.25;
const SHED_SHARE = 0.1;

export interface EngineSettings extends Rulebook {
  readonly memoryLimit: number;
  readonly hostname: string;
}

/** The other processes, as an engine sees them. */
export interface Peers {
  /** The link to a trace's judge: `local` if that is this process, and undefined if there is none just now. */
  route(id: Int32Array, at: number, local: JudgeLink): JudgeLink | undefined;
  hearing(): Hearing;
  /** Told when the rules have come to name more fields, and after each slice. */
  onColumns(): void;
  onSlice(): void;
}

/** How a process that stops has left its peers: with nothing in common, with all traces `decided` together, or in neither way. */
export type Parting = 'alone' | 'decided' | 'cut off';

/** What one slice did, and when. */
export interface Slice {
  readonly startedAt: number;
  readonly decidedAt: number;
  readonly endedAt: number;
  readonly traces: number;
  readonly items: number;
  readonly waiting: number;
}

/** One process's holder and judge, and the loop that drives both. It has no sockets: the server, `simulate` and the tests all run it. */
export class Engine {
  readonly holder: Holder;
  readonly judge: Judge;
  /** Told of each slice that decided something. */
  onSlice: ((slice: Slice) => void) | undefined;
  private readonly loop: Loop;
  private local: LocalLink;
  private peers: Peers | undefined;
  /** How many more traces this tick may decide. */
  private allowance = 0;
  private isCutOff = false;
  private readonly isHeldHere: Hearing['isWanted'] = (_id, _at, claimants) => claimants.includes(this.local);
  private onDrained: (() => void) | undefined;

  constructor(
    readonly clock: Clock,
    readonly pool: BufferPool,
    outlets: readonly Outlet[],
    private settings: EngineSettings,
    log: Log,
  ) {
    const otherBytes = () => this.judge.docketBytes + this.judge.verdicts.bytes;
    this.loop = new Loop(
      clock,
      settings.config.Traces.SendTicker,
      () => this.tick(),
      () => this.slice(),
    );
    this.holder = new Holder(
      { clock, pool, log, outlets, otherBytes, wake: () => this.loop.wake() },
      partsSettings(settings),
    );
    // The traces of one request get one deadline, and so leave together.
    const judgeClock: Clock = {
      now: () => this.holder.arrivedAt ?? clock.now(),
      after: (ms, task) => clock.after(ms, task),
    };
    this.judge = new Judge(judgeClock, log, this.holder.fields, partsSettings(settings), (id, at, bytes) =>
      this.holder.journal?.inHand(id, at, bytes),
    );
    this.local = new LocalLink(this.holder, this.judge, false);
    this.configure(settings);
    this.reroute();
  }

  get lastTickAt(): number {
    return this.loop.lastTickAt;
  }

  get tickMs(): number {
    return this.loop.tickMs;
  }

  get traceTimeoutMs(): number {
    return this.settings.config.Traces.TraceTimeout;
  }

  start(): void {
    const { memory } = this.holder;
    this.loop.start();
    this.judge.stress.watch(() => memory.used / memory.limit);
  }

  stop(): void {
    this.loop.stop();
    this.judge.stress.stop();
  }

  wake(): void {
    this.loop.wake();
  }

  /** Applies new settings, also to the traces that are waiting. */
  configure(settings: EngineSettings): void {
    const { version } = this.judge.columns;
    this.settings = settings;
    this.loop.tickMs = settings.config.Traces.SendTicker;
    const forParts = partsSettings(settings);
    this.judge.configure(forParts);
    this.holder.configure(forParts);
    this.relink();
    if (this.judge.columns.version !== version) this.peers?.onColumns();
  }

  useJournal(journal: Journal): void {
    this.holder.journal = journal;
    this.relink();
  }

  /** Shares traces with other processes from now on. */
  connect(peers: Peers): void {
    this.peers = peers;
    this.relink();
    this.reroute();
  }

  /** To be called when `Peers.route` has come to give other answers. */
  reroute(): void {
    const { peers, local } = this;
    this.holder.reroute(peers ? (id, at) => peers.route(id, at, local) : () => local);
  }

  /** Has the judge decide everything now, or no longer. With a journal, a trace that is not due and would be dropped goes on waiting. */
  setDraining(isDraining: boolean): void {
    this.judge.draining = isDraining ? (this.holder.journal ? 'kept' : 'all') : undefined;
    if (isDraining) this.loop.wake();
  }

  /** Lets go of all that can leave. What has no verdict is decided here, unless its judge has chosen to let it wait. */
  drain(parting: Parting): Promise<void> {
    if (parting !== 'decided' || !this.holder.journal) {
      this.peers = undefined;
      this.isCutOff = parting === 'cut off';
      this.reroute();
    }
    this.setDraining(true);
    return new Promise((resolve) => {
      this.onDrained = resolve;
    });
  }

  /** Digests cost a little CPU. They spare reading spans back from disk, and let a trace have several holders. */
  private relink(): void {
    const { holder, judge, local } = this;
    const { columns } = judge;
    const usesDigests =
      local.usesDigests || this.peers !== undefined || (holder.journal !== undefined && !columns.allFields);
    holder.memory.prefersDisk = usesDigests;
    if (!usesDigests || (local.usesDigests && local.version === columns.version)) return;
    local.close();
    this.local = new LocalLink(holder, judge, true);
    this.reroute();
  }

  private tick(): void {
    this.holder.tally.bufferedTraces.observe(this.holder.waiting.traces);
    this.allowance = this.settings.config.Traces.MaxExpiredTraces;
  }

  private hearing(): Hearing {
    const hearing = this.peers?.hearing() ?? {
      horizon: this.clock.now(),
      isPartial: this.isCutOff,
      isWanted: this.isHeldHere,
    };
    return this.holder.isAnnounced ? hearing : { ...hearing, horizon: undefined };
  }

  private slice(): boolean {
    const { holder, judge, clock } = this;
    const startedAt = clock.now();
    const { isBlocked } = holder;
    holder.beginSlice(SLICE_ITEMS, SLICE_OUTPUT_BYTES, this.local);
    // No trace is cut short for memory while others are already due.
    const budget = { traces: holder.memory.isPressed ? SLICE_ITEMS : this.allowance, items: SLICE_ITEMS };
    // Other holders need their verdicts however this one is doing. Alone, there is nothing to gain from deciding ahead.
    const traces = this.peers || !holder.isSliceFull ? judge.decide(this.hearing(), budget) : 0;
    this.allowance = Math.min(this.allowance, budget.traces);
    const hasMore =
      budget.items <= 0 || !holder.isAnnounced || (!isBlocked && (holder.hasJudged || holder.isSliceFull));
    const decidedAt = clock.now();
    holder.endSlice();
    this.peers?.onSlice();
    if (traces > 0)
      this.onSlice?.({
        startedAt,
        decidedAt,
        endedAt: clock.now(),
        traces,
        items: SLICE_ITEMS - budget.items - traces,
        waiting: holder.waiting.traces,
      });
    if (hasMore) return true;
    if (!holder.hasJudged && (this.peers || judge.isDrained)) this.onDrained?.();
    if (this.peers && judge.docketBytes > DOCKET_SHARE * holder.memory.limit) judge.shed(SHED_SHARE);
    return holder.relieve(!isBlocked && judge.draining !== 'kept');
  }
}

function partsSettings(settings: EngineSettings) {
  return { ...settings, maxItems: Math.max(settings.config.Traces.SpanLimit + 1, PIECE_ITEMS) };
}
