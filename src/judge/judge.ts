import type { Clock } from '../base/clock.js';
import { type Log, messageOf } from '../base/log.js';
import type { Rulebook } from '../config/settings.js';
import { Columns } from '../fields/columns.js';
import { DigestView } from '../fields/digest-view.js';
import type { TraceView } from '../fields/trace-view.js';
import type { FieldSet } from '../formats/fields.js';
import { idBytes } from '../formats/trace-id.js';
import { Ruleset } from '../samplers/ruleset.js';
import { hashId } from '../tables/id-index.js';
import { NONE } from '../tables/rows.js';
import { type Amounts, BYTES, type Bytes, type Claimant, HANDLE, ITEMS, NEXT_CLAIM, RECORDS, TRACE } from './claims.js';
import { Decider } from './decider.js';
import { Docket, type Urgency } from './docket.js';
import { draw } from './draw.js';
import { StressRelief } from './stress.js';
import { JudgeTally } from './tally.js';
import { disagree, type Verdict, Verdicts, verdictSizes } from './verdicts.js';

// A judge decides the traces whose ids it owns, and holds none of their spans.
//
//   - Each holder of a trace has a claim on it, and gets its verdict exactly once.
//   - A trace is decided only when every holder has told all that it had at the trace's deadline.
//   - All of this can be rebuilt from the holders, so none of it is stored.

/** What is known of the holders, when the judge is about to decide. */
export interface Hearing {
  /** Every holder has announced all that it had by this time. Undefined while they disagree, or one is silent. */
  readonly horizon: number | undefined;
  /** Whether some holder has been given up on. */
  readonly isPartial: boolean;
  /** Whether a trace's verdict is this judge's to give, although none of its holders is there to ask for it. */
  isWanted(id: Int32Array, at: number, claimants: readonly Claimant[]): boolean;
}

/** How much one call of `decide` may do. */
export interface Budget {
  traces: number;
  items: number;
}

export interface JudgeSettings extends Rulebook {
  readonly memoryLimit: number;
  readonly maxItems: number;
}

export class Judge {
  readonly tally = new JudgeTally();
  readonly columns: Columns;
  readonly rules: Ruleset;
  readonly stress: StressRelief;
  readonly verdicts: Verdicts;
  /** At a shutdown: decide `all` now, or only those that are due or would be `kept`. */
  draining: 'all' | 'kept' | undefined;
  private readonly docket: Docket;
  private readonly decider: Decider;
  private readonly view: DigestView;
  private readonly banned = new Map<string, string>();
  private readonly claimants: Claimant[] = [];

  /** `inHand` is told of each trace before the rules see it, and without arguments afterwards. */
  constructor(
    private readonly clock: Clock,
    log: Log,
    fields: FieldSet,
    settings: JudgeSettings,
    private readonly inHand: (id?: Int32Array, at?: number, bytes?: number) => void,
  ) {
    const { config, memoryLimit } = settings;
    this.columns = new Columns(fields);
    this.rules = new Ruleset({
      clock,
      log,
      columns: this.columns,
      wins: (trace, oneIn) => draw(trace, oneIn) !== undefined,
    });
    this.stress = new StressRelief(clock, config.StressRelief);
    this.verdicts = new Verdicts(verdictSizes(config.SampleCache, memoryLimit));
    this.docket = new Docket(config.Traces);
    this.decider = new Decider(clock, this.rules, this.stress, this.tally);
    this.view = new DigestView(this.columns);
  }

  /** Traces that await a verdict. */
  get size(): number {
    return this.docket.size;
  }

  get docketBytes(): number {
    return this.docket.bytes;
  }

  /** Waiting traces stay, and so does the state of samplers that did not change. */
  configure({ config, rules, memoryLimit, maxItems }: JudgeSettings): void {
    this.rules.load(rules, config.General.TargetField);
    this.docket.waits = config.Traces;
    this.stress.configure(config.StressRelief);
    this.verdicts.resize(verdictSizes(config.SampleCache, memoryLimit));
    this.decider.isDryRun = config.Debugging.DryRun;
    this.columns.countsOnlySpans = config.RefineryTelemetry.AddCountsToRoot;
    this.view.maxItems = maxItems;
  }

  onVerdict(listener: (verdict: Verdict, trace: TraceView) => void): void {
    this.decider.listeners.push(listener);
  }

  /** Opens a holder's claim on a trace. It is valid until the claimant is answered, or withdraws it. */
  claim(claimant: Claimant, handle: number, id: Int32Array, at: number, hash = hashId(id, at)): number {
    const { docket } = this;
    let trace = docket.find(id, at, hash);
    if (trace === NONE) {
      const now = this.clock.now();
      trace = docket.add(id, at, hash, now);
      if (this.verdicts.find(id, at, hash)) docket.expedite(trace, 'late', now);
      else {
        this.tally.traces.accepted++;
        if (this.stress.isActive || claimant.isStressed) docket.expedite(trace, 'stress', now);
      }
    }
    return docket.claim(trace, claimant, handle);
  }

  extend(claim: number, amounts: Amounts, digest?: Bytes): void {
    this.docket.extend(claim, amounts, digest, this.clock.now());
  }

  expedite(claim: number, urgency: Urgency): void {
    this.docket.expedite(this.docket.claims.data[claim + TRACE], urgency, this.clock.now());
  }

  withdraw(claim: number): void {
    this.docket.dropClaims(this.docket.claims.data[claim + TRACE], (other) => other === claim);
  }

  /** Withdraws all claims of a holder that is about to announce everything again. */
  dismiss(claimant: Claimant): void {
    const { docket } = this;
    const isOwn = (claim: number) => docket.claims.claimantOf(claim) === claimant;
    docket.forEach((trace) => {
      docket.dropClaims(trace, isOwn);
    });
  }

  /** Takes a verdict that was reached elsewhere. Returns the one that stands: an earlier one, if they disagree. */
  adopt(id: Int32Array, at: number, verdict: Verdict, hash = hashId(id, at)): Verdict {
    const known = this.verdicts.find(id, at, hash);
    if (known && !disagree(known, verdict)) return verdict;
    if (known) {
      this.tally.traces.split++;
      return known;
    }
    this.verdicts.add(id, at, hash, verdict);
    const trace = this.docket.find(id, at, hash);
    if (trace !== NONE) this.docket.expedite(trace, 'late', this.clock.now());
    return verdict;
  }

  /** From now on, the rules are not tried on this trace. */
  ban(id: Int32Array, reason: string): void {
    this.banned.set(idBytes(id).toString('hex'), reason);
  }

  /** Makes the oldest share of the waiting traces due, to free their digests. */
  shed(share: number): void {
    const now = this.clock.now();
    for (let left = share * this.size; left > 0; left--) {
      const trace = this.docket.nextDue(now, true);
      if (trace === NONE) return;
      this.docket.expedite(trace, 'memory', now);
    }
  }

  /** How much has been announced of a waiting trace, and for how long. */
  lookUp(id: Int32Array): { records: number; ageMs: number } | undefined {
    const { docket } = this;
    const trace = docket.find(id, 0);
    if (trace === NONE || docket.firstClaim(trace) === NONE) return undefined;
    return {
      records: docket.claims.sum(docket.firstClaim(trace), RECORDS),
      ageMs: docket.ageMs(trace, this.clock.now()),
    };
  }

  /** Whether a shutdown has decided all that it is going to. */
  get isDrained(): boolean {
    return this.draining !== undefined && this.next(this.clock.now(), true) === NONE;
  }

  /** Decides due traces, and takes that off the budget. Returns how many. Urgent ones do not count as `traces`. */
  decide(hearing: Hearing, budget: Budget): number {
    const { docket } = this;
    let decided = 0;
    for (; budget.items > 0; decided++) {
      const trace = this.next(hearing.horizon, budget.traces > 0);
      if (trace === NONE) break;
      if (docket.urgencyOf(trace) === 'none') budget.traces--;
      budget.items -= 1 + docket.claims.sum(docket.firstClaim(trace), ITEMS);
      this.hear(trace, hearing);
    }
    return decided;
  }

  private next(horizon: number | undefined, mayTakeDue: boolean): number {
    const urgent = this.docket.nextUrgent(horizon !== undefined);
    const isDraining = this.draining !== undefined;
    return urgent !== NONE || horizon === undefined || !(mayTakeDue || isDraining)
      ? urgent
      : this.docket.nextDue(horizon, isDraining);
  }

  private hear(trace: number, hearing: Hearing): void {
    const { docket, claimants } = this;
    const { claims } = docket;
    const first = docket.firstClaim(trace);
    claimants.length = 0;
    for (let claim = first; claim !== NONE; claim = claims.data[claim + NEXT_CLAIM])
      claimants.push(claims.claimantOf(claim));
    // A trace that has a verdict was made urgent, when it was claimed or when the verdict came.
    const earlier =
      docket.urgencyOf(trace) === 'none' ? undefined : this.verdicts.find(docket.ids, trace, docket.hashOf(trace));
    let verdict: Verdict | undefined;
    let fault: string | undefined;
    if (first !== NONE && hearing.isWanted(docket.ids, trace, claimants)) {
      this.inHand(docket.ids, trace, claims.sum(first, BYTES));
      try {
        verdict = this.verdictOn(trace, earlier, hearing);
      } catch (error) {
        fault = messageOf(error);
      }
      this.inHand();
      if (!verdict && fault === undefined) return void docket.defer(trace, this.clock.now());
    }
    for (let claim = first; claim !== NONE; claim = claims.data[claim + NEXT_CLAIM]) {
      if (verdict) claims.claimantOf(claim).deliver(claims.data[claim + HANDLE], verdict, earlier !== undefined);
      else if (fault !== undefined) claims.claimantOf(claim).fail(claims.data[claim + HANDLE], fault);
    }
    docket.remove(trace);
  }

  /** Undefined for a trace that a shutdown leaves to the next start. */
  private verdictOn(trace: number, earlier: Verdict | undefined, { horizon, isPartial }: Hearing): Verdict | undefined {
    const { docket, verdicts, decider } = this;
    const { ids } = docket;
    const [now, hash, urgency] = [this.clock.now(), docket.hashOf(trace), docket.urgencyOf(trace)];
    const ban = this.banned.size > 0 ? this.banned.get(idBytes(ids, trace).toString('hex')) : undefined;
    if (ban) throw new Error(ban);
    const view = docket.claims.read(docket.firstClaim(trace), this.view.reset(ids, trace));
    if (earlier) {
      decider.follow(earlier, view, Math.floor(now) - docket.ageMs(trace, now));
      verdicts.refresh(ids, trace, hash, earlier);
      return earlier;
    }
    if (this.draining === 'kept' && !docket.isDue(trace, now) && !decider.wouldKeep(view)) return undefined;
    const verdict = decider.decide(view, urgency, docket.ageMs(trace, now), this.claimants.some(wantsReasons));
    verdicts.add(ids, trace, hash, verdict);
    if (isPartial || horizon === undefined || urgency === 'alone') this.tally.traces.withoutPeers++;
    return verdict;
  }
}

const wantsReasons = (claimant: Claimant) => claimant.wantsReasons;
