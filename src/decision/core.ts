import type { BufferPool } from '../base/buffer-pool.js';
import type { Clock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import { Refusal } from '../base/refusal.js';
import type { Chunk } from '../buffer/record-store.js';
import { NONE } from '../buffer/rows.js';
import { TraceBuffer, type Triage } from '../buffer/trace-buffer.js';
import type { Rulebook } from '../config/settings.js';
import type { Arrival } from '../formats/record.js';
import { INDEX_WIDTH, ITEMS, QUIET, type RecordIndex, TRAITS, UNTRACED } from '../formats/record.js';
import { Scanner } from '../formats/scanner.js';
import { TraceReader } from '../formats/trace-reader.js';
import { Ruleset } from '../samplers/ruleset.js';
import { Decider } from './decider.js';
import { draw } from './draw.js';
import type { Journal } from './journal.js';
import { DecisionLoop } from './loop.js';
import { Memory } from './memory.js';
import type { Outlet } from './outlet.js';
import { OutputSize } from './output-size.js';
import type { Decoration } from './stamper.js';
import { StressRelief } from './stress.js';
import { Tally } from './tally.js';
import { type Verdict, type VerdictSizes, Verdicts } from './verdicts.js';

/** A trace leaves in one go, so its output may take only this share of the memory limit. */
const OUTPUT_SHARE = 0.25;
/** The most that the buffer's index takes for a record. */
const INDEX_BYTES = 110;
const PIECE_ITEMS = 50_000;

export interface CoreSettings extends Rulebook {
  readonly memoryLimit: number;
  readonly hostname: string;
}

/** What became of a request's records. */
export interface Receipt {
  readonly offered: number;
  /** The causes for which some were left out, by position. */
  readonly rejected: ReadonlyMap<number, string>;
  /** Accepted records with their span events and links, and how many of those belong to no trace. */
  readonly items: number;
  readonly untraced: number;
}

/** Buffer, samplers and decision loop, without sockets. The server, `simulate` and the tests all run this. */
export class Core {
  readonly tally = new Tally();
  readonly reader = new TraceReader();
  readonly scanner = new Scanner(this.reader.fields);
  readonly verdicts: Verdicts;
  readonly buffer: TraceBuffer;
  readonly rules: Ruleset;
  readonly memory: Memory;
  readonly stress: StressRelief;
  readonly loop: DecisionLoop;
  private readonly decider: Decider;
  private readonly output: OutputSize;
  private isRunning = false;
  /** Counts accepted requests, across restarts if there is a journal. */
  serial = 0;
  journal: Journal | undefined;
  /** Told of each new verdict, while `reader` has its trace. */
  readonly onVerdict: ((verdict: Verdict) => void)[] = [];
  /** In a cluster, whether a due trace is known to be whole and ours. */
  mayDecide: ((trace: number) => boolean) | undefined;

  constructor(
    readonly clock: Clock,
    readonly pool: BufferPool,
    private readonly outlets: readonly Outlet[],
    settings: CoreSettings,
    log: Log,
  ) {
    const { config } = settings;
    const { tally, reader } = this;
    const verdicts = new Verdicts(verdictSizes(settings));
    const buffer = new TraceBuffer(clock, pool, config.Traces, this.triage);
    const rules = new Ruleset({
      clock,
      log,
      fields: reader.fields,
      wins: (trace, oneIn) => draw(trace, oneIn) !== undefined,
    });
    const memory = new Memory(clock, pool, buffer, verdicts, outlets);
    const stress = new StressRelief(clock, config.StressRelief);
    const stressRating = () => stress.rating;
    const journal = () => this.journal;
    const isJournalled = () => this.journal !== undefined;
    const commit = () => this.journal?.commit();
    const mustWait = (trace: number) =>
      this.mayDecide?.(trace) === false && this.needsVerdict(trace) && buffer.urgencyOf(trace) !== 'memory';
    const decider = new Decider(
      {
        clock,
        buffer,
        reader,
        verdicts,
        rules,
        outlets,
        tally,
        log,
        stressRating,
        journal,
        onVerdict: this.onVerdict,
      },
      decorationOf(settings),
    );
    this.loop = new DecisionLoop(
      { clock, buffer, decider, memory, outlets, tally, commit, mustWait, isJournalled },
      config.Traces,
    );
    this.verdicts = verdicts;
    this.buffer = buffer;
    this.rules = rules;
    this.memory = memory;
    this.stress = stress;
    this.decider = decider;
    this.output = new OutputSize(outlets);
    this.configure(settings);
  }

  start(): void {
    this.isRunning = true;
    this.loop.start();
    this.stress.watch(() => this.memory.used / this.memory.limit);
  }

  stop(): void {
    this.loop.stop();
    this.stress.stop();
  }

  /** Applies new settings. Buffered traces stay, and so does the state of samplers that did not change. */
  configure(settings: CoreSettings): void {
    const { config } = settings;
    const fieldsBefore = this.reader.fields.size;
    const idNamesBefore = JSON.stringify(this.reader.idNames);
    this.rules.load(settings.rules, config.General.TargetField);
    this.buffer.waits = config.Traces;
    this.loop.pace = config.Traces;
    this.memory.limit = settings.memoryLimit;
    this.stress.configure(config.StressRelief);
    this.verdicts.resize(verdictSizes(settings));
    this.decider.decoration = decorationOf(settings);
    this.output.constantBytes = JSON.stringify(this.decider.decoration.constantFields).length;
    this.buffer.maxOutputBytes = OUTPUT_SHARE * settings.memoryLimit;
    this.reader.maxItems = Math.max(config.Traces.SpanLimit + 1, PIECE_ITEMS);
    this.reader.countsOnlySpans = config.RefineryTelemetry.AddCountsToRoot;
    this.reader.useIdNames(config.IDFields);
    this.scanner.useIdNames(config.IDFields);
    // Waiting spans were scanned without an eye for the new fields.
    if (this.reader.fields.size > fieldsBefore || JSON.stringify(config.IDFields) !== idNamesBefore)
      this.buffer.store.clearFlag(QUIET);
  }

  /** Throws a `Refusal` unless a request that needs `bytes` more can be taken now. */
  admit(bytes: number): void {
    if (this.loop.isBlocked) throw new Refusal('unavailable', "an exporter's queue is full; retry shortly");
    this.journal?.admit(0);
    try {
      this.memory.admit(bytes);
    } finally {
      if (this.memory.isPressed) this.loop.wake();
    }
  }

  /** Takes a request whole, or throws a `Refusal` and changes nothing. Either way it takes over the body's buffer. */
  accept(arrival: Arrival): Receipt {
    const { format, body } = arrival;
    let isHeld = false;
    try {
      const index = this.scanner.scan(format, body.buffer, body.length);
      if (index.count > 0) {
        for (const outlet of this.outlets) outlet.admit(arrival.origin, format);
        this.admitOutput(arrival, index);
        this.admit(index.envelopeBytes + index.count * INDEX_BYTES);
        this.serial++;
        const tie = this.journal?.append(arrival, this.serial);
        const chunk = this.buffer.add(arrival, index, this.serial, this.output.bytes);
        tie?.(chunk);
        isHeld = true;
      }
      const receipt = receiptOf(index);
      if (format !== 'metrics' && isHeld) {
        this.tally.recordBytes.observe(body.length / index.count, index.count);
        this.tally.records.accepted += index.count;
        this.tally.items.accepted += receipt.items - receipt.untraced;
      }
      return receipt;
    } finally {
      if (!isHeld) this.pool.release(body.buffer);
    }
  }

  /** False for late spans and for records outside a trace, which any node can send on. */
  needsVerdict(trace: number): boolean {
    const { buffer } = this;
    return buffer.urgencyOf(trace) !== 'untraced' && !this.verdicts.find(buffer.ids, trace, buffer.hashOf(trace));
  }

  /** Lets go of traces that their new owner has taken. */
  handOver(traces: readonly number[]): void {
    const { buffer } = this;
    for (const trace of traces) {
      this.tally.records.handedOver += buffer.recordCount(trace);
      this.journal?.settle(buffer.ids, trace, undefined);
      buffer.remove(trace);
    }
    this.journal?.commit();
  }

  /** Takes the verdicts that `offer` gives it from a trace's former owner. One that was reached here stands. */
  adopt(offer: (take: (id: Int32Array, verdict: Verdict) => void) => void): void {
    offer((id, verdict) => {
      if (this.verdicts.find(id)) return;
      this.verdicts.put(id, verdict);
      const trace = this.buffer.find(id);
      // To the journal, a verdict also says that the trace's records have left.
      if (trace === NONE) this.journal?.settle(id, 0, verdict);
      else this.buffer.markLate(trace);
    });
    this.journal?.commit();
  }

  /** Puts back a request from the journal. It was acknowledged, so no limit applies. */
  restore(arrival: Arrival, serial: number): Chunk | undefined {
    const { format, body } = arrival;
    let chunk: Chunk | undefined;
    this.serial = Math.max(this.serial, serial);
    try {
      const index = this.scanner.rescan(format, body.buffer, body.length);
      this.output.measure(arrival, index);
      if (index.count > 0) chunk = this.buffer.add(arrival, index, serial, this.output.bytes);
    } finally {
      if (!chunk) this.pool.release(body.buffer);
    }
    return chunk;
  }

  /** Gives up on a waiting trace, if there is one with this id. */
  setAside(id: Int32Array, reason: string): void {
    const trace = this.buffer.find(id);
    if (trace !== NONE) this.decider.setAside(trace, reason);
  }

  /** Repeats, from the journal, that a trace left the buffer. */
  restoreVerdict(id: Int32Array, verdict: Verdict | undefined): void {
    const trace = this.buffer.find(id);
    if (trace !== NONE) this.buffer.remove(trace);
    if (verdict) this.verdicts.put(id, verdict);
  }

  private admitOutput(arrival: Arrival, index: RecordIndex): void {
    const { output, buffer } = this;
    output.measure(arrival, index);
    output.check(index, buffer.maxOutputBytes);
    if (buffer.urgentOutputBytes <= buffer.maxOutputBytes) return;
    this.loop.wake();
    throw new Refusal('unavailable', 'very large traces are being sent on; retry shortly');
  }

  private readonly triage: Triage = (id, at, hash) => {
    if (this.verdicts.find(id, at, hash)) return 'late';
    if (this.isRunning) this.tally.traces.accepted++;
    return this.stress.isActive ? 'stress' : 'none';
  };
}

export function receiptOf({ rows, count, offered, rejected }: RecordIndex): Receipt {
  let items = 0;
  let untraced = 0;
  for (let row = 0; row < count * INDEX_WIDTH; row += INDEX_WIDTH) {
    items += rows[row + ITEMS];
    if (rows[row + TRAITS] & UNTRACED) untraced++;
  }
  return { offered, rejected: new Map(rejected), items, untraced };
}

/** As configured, unless that would take more than about a quarter of the memory limit. */
function verdictSizes({ config, memoryLimit }: CoreSettings): VerdictSizes {
  const within = (size: number, bytesEach: number) =>
    Math.max(1, Math.min(size, Math.floor(memoryLimit / 12 / bytesEach)));
  const dropped = within(config.SampleCache.DroppedSize, 40);
  return { kept: within(config.SampleCache.KeptSize, 240), dropped, explained: within(Math.min(dropped, 50_000), 200) };
}

function decorationOf({ config, hostname }: CoreSettings): Decoration {
  const { RefineryTelemetry: telemetry, Specialized, Debugging } = config;
  const host = telemetry.AddHostMetadataToTrace ? { 'meta.refinery.local_hostname': hostname } : {};
  return {
    ...telemetry,
    DryRun: Debugging.DryRun,
    constantFields: Object.entries({ ...host, ...Specialized.AdditionalAttributes }),
  };
}
