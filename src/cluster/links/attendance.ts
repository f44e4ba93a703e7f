import { getOrAdd } from '../../base/maps.js';
import type { Engine } from '../../engine/engine.js';
import type { Claimant } from '../../judge/claims.js';
import type { Hearing } from '../../judge/judge.js';
import type { Expected, Topology } from '../membership/topology.js';
import { processKey } from '../membership/view.js';
import type { LinkParts } from './link-end.js';
import { type HolderNote, IS_FULL, IS_STOPPING } from './messages.js';
import { RemoteHolder } from './remote-holder.js';
import type { Wire } from './wire.js';

/** An older echo counts for nothing. It is well below `SILENCE_MS`, so a judge stops before another takes its place. */
const LEASE_MS = 5000;
/** How long to wait for a holder that says nothing, and for holders to agree on a view. */
const SILENCE_MS = 10_000;
const DISAGREEMENT_MS = 30_000;
/** After such a gap in its own timers, this process cannot tell who has been silent. */
const PAUSE_MS = 2000;

export interface AttendanceParts extends LinkParts {
  readonly engine: Engine;
  readonly topology: Topology;
}

/** A holder that a judge has to hear from. */
interface Seat {
  readonly node: string;
  heardAt: number;
  expected?: Expected | undefined;
  link?: RemoteHolder | undefined;
  /** The instance that said hello on that link, and whether it has said goodbye. */
  instance?: string;
  hasLeft?: boolean;
}

/** A judge's links, one from each other holder, and what they allow it to decide. */
export class Attendance {
  private readonly seats = new Map<string, Seat>();
  private readonly open = new Map<RemoteHolder, Seat | undefined>();
  /** Spans may have moved until then, so only a later echo speaks for all of them. */
  private movedAt = Number.NEGATIVE_INFINITY;
  private unsettledSince: number | undefined;
  private awakeAt: number;
  private isClosed = false;

  constructor(private readonly parts: AttendanceParts) {
    this.awakeAt = parts.clock.now();
  }

  get links(): number {
    return this.open.size;
  }

  /** Whether a holder that was heard has fallen silent, and has not been given up on yet. */
  get isWaiting(): boolean {
    const now = this.parts.clock.now();
    return [...this.seats.values()].some(
      (seat) => seat.link && !seat.hasLeft && !this.wordOf(seat, now) && now - seat.heardAt < SILENCE_MS,
    );
  }

  get isEveryoneStopping(): boolean {
    return [...this.open.keys()].every(({ flags }) => flags & IS_STOPPING);
  }

  /** Whether another worker of this node is refusing for want of room. */
  get isSiblingFull(): boolean {
    return [...this.open].some(([{ flags }, seat]) => flags & IS_FULL && seat?.node === this.parts.topology.name);
  }

  accept(wire: Wire): void {
    if (this.isClosed) {
      wire.abort();
      return;
    }
    const onNote = (link: RemoteHolder, note: HolderNote) => this.takeNote(link, note);
    this.open.set(
      new RemoteHolder(wire, { ...this.parts, onNote, onClosed: (link) => this.open.delete(link) }),
      undefined,
    );
  }

  expect(holders: readonly Expected[]): void {
    for (const seat of this.seats.values()) seat.expected = undefined;
    for (const expected of holders) {
      const seat = getOrAdd(this.seats, expected.key, (): Seat => ({ node: expected.node, heardAt: expected.since }));
      seat.expected = expected;
      seat.heardAt = Math.max(seat.heardAt, expected.since);
      if (expected.instance !== seat.instance) seat.hasLeft = false;
    }
    const forgottenAt = this.parts.clock.now() - this.longWaitMs;
    for (const [key, { expected, link, hasLeft, heardAt }] of this.seats)
      if (!expected && !link?.isOpen && (!link || hasLeft || heardAt < forgottenAt)) this.seats.delete(key);
  }

  beat(): void {
    for (const link of this.open.keys()) {
      link.closeIfSilent();
      link.beat();
    }
  }

  flushUrgent(): void {
    for (const link of this.open.keys()) if (link.isUrgent) link.flush();
  }

  sayDone(): void {
    for (const link of this.open.keys()) link.sayDone(this.parts.topology.view.digest);
  }

  /** Has every holder dial again, and so learn the columns anew. */
  hangUp(): void {
    for (const link of this.open.keys()) {
      link.flush();
      link.close();
    }
  }

  close(): void {
    this.isClosed = true;
    this.hangUp();
  }

  hearing(): Hearing {
    const now = this.parts.clock.now();
    const silent: Seat[] = [];
    let [horizon, agree] = [now, true];
    this.forgivePause(now);
    for (const seat of this.seats.values()) {
      if (seat.hasLeft) continue;
      const word = this.wordOf(seat, now);
      if (!word) silent.push(seat);
      else {
        seat.heardAt = Math.max(seat.heardAt, word.horizon);
        horizon = Math.min(horizon, word.horizon);
        agree &&= word.agrees;
      }
    }
    if (!agree) this.movedAt = now;
    const isSettled = agree && horizon > this.movedAt;
    this.unsettledSince = isSettled ? undefined : (this.unsettledSince ?? now);
    const patienceMs = silent.length > 0 && this.isInMinority(silent) ? this.longWaitMs : SILENCE_MS;
    const waits =
      this.isClosed ||
      silent.some(({ heardAt }) => now - heardAt < patienceMs) ||
      (this.unsettledSince !== undefined && now - this.unsettledSince < DISAGREEMENT_MS);
    return {
      horizon: waits ? undefined : horizon,
      isPartial: silent.length > 0 || !isSettled,
      isWanted: this.isWanted,
    };
  }

  /** By then, every trace that was waiting when a holder fell silent is due. */
  private get longWaitMs(): number {
    return this.parts.engine.traceTimeoutMs + SILENCE_MS;
  }

  private wordOf({ expected, link }: Seat, now: number): { horizon: number; agrees: boolean } | undefined {
    if (expected?.released)
      return expected.released.isUp ? { horizon: now, agrees: expected.released.isSettled } : undefined;
    if (!link?.isOpen || now - link.horizon >= LEASE_MS) return undefined;
    return { horizon: link.horizon, agrees: link.view === this.parts.topology.view.digest };
  }

  /** Then it is likelier that this node is cut off than that the others are gone. */
  private isInMinority(silent: readonly Seat[]): boolean {
    const { name } = this.parts.topology;
    const nodesOf = (seats: Iterable<Seat>) =>
      new Set(
        [...seats]
          .filter(({ node, expected, hasLeft }) => expected && !hasLeft && node !== name)
          .map(({ node }) => node),
      ).size;
    return 2 * nodesOf(silent) > nodesOf(this.seats.values()) + 1;
  }

  private forgivePause(now: number): void {
    if (now - this.awakeAt > PAUSE_MS) {
      for (const seat of this.seats.values()) if (this.awakeAt - seat.heardAt < SILENCE_MS) seat.heardAt = now;
      if (this.unsettledSince !== undefined && this.awakeAt - this.unsettledSince < DISAGREEMENT_MS)
        this.unsettledSince = now;
    }
    this.awakeAt = now;
  }

  /** A trace that has passed to another judge is not decided here for holders that have gone there too. */
  private readonly isWanted = (id: Int32Array, at: number, claimants: readonly Claimant[]): boolean => {
    const { view } = this.parts.topology;
    return (
      claimants.some((each) => !(each instanceof RemoteHolder) || each.isOpen) || view.judgeOf(id, at) === view.own
    );
  };

  private takeNote(link: RemoteHolder, { hello, view, goodbye }: HolderNote): void {
    const now = this.parts.clock.now();
    if (view || goodbye) this.movedAt = now;
    if (hello) this.seat(link, hello, now);
    const seat = this.open.get(link);
    if (!seat) throw new Error('a link starts without a hello');
    seat.hasLeft = goodbye === true;
    if (goodbye) link.close();
  }

  /** The holder is about to announce everything again, so what it announced before must not count too. */
  private seat(link: RemoteHolder, { node, worker, instance }: NonNullable<HolderNote['hello']>, now: number): void {
    const seat = getOrAdd(this.seats, processKey(node, worker), (): Seat => ({ node, heardAt: now }));
    seat.link?.close();
    if (seat.link) this.parts.engine.judge.dismiss(seat.link);
    Object.assign(seat, { link, instance, heardAt: now });
    this.open.set(link, seat);
  }
}
