import { sleepOn } from '../base/clock.js';
import type { Log } from '../base/log.js';
import { Refusal } from '../base/refusal.js';
import type { Engine, Parting } from '../engine/engine.js';
import type { Arrival } from '../formats/record.js';
import type { Receipt } from '../holder/intake.js';
import { readVerdictList } from '../judge/verdict-list.js';
import type { PeerClient } from './calls/peer-client.js';
import type { PeerHandlers } from './calls/peer-routes.js';
import { type Question, RING_CHANGED, type SpansNote, type Status, type VerdictsNote } from './calls/protocol.js';
import { depart } from './departure.js';
import { Inquiries } from './inquiries.js';
import { Attendance } from './links/attendance.js';
import { Judges } from './links/judges.js';
import { LinkTally } from './links/link-end.js';
import type { Wire } from './links/wire.js';
import type { Directory } from './membership/directory.js';
import { Members } from './membership/members.js';
import { Topology, type Workers } from './membership/topology.js';
import type { Process } from './membership/view.js';
import { Forwarder } from './moves/forwarder.js';
import { HandOver } from './moves/hand-over.js';

/** The directory is read and the peers are asked how they are this often, and sooner while the cluster changes. */
const REFRESH_MS = 2000;
const QUICK_POLL_MS = 200;
/** Short enough that a stuck worker does not make its whole node look down. */
const SIBLING_TIMEOUT_MS = 1000;
/** Each link beats once in so many of the loop's ticks, within these bounds. A beat costs more than the digests that it brings. */
const BEAT = { ticks: 2.5, longestMs: 250, msForEachProcess: 5, longestInLargeClusterMs: 1000 };

export interface ClusterParts {
  readonly name: string;
  readonly instance: string;
  readonly workers: Workers;
  readonly engine: Engine;
  readonly log: Log;
  keep(arrival: Arrival): Receipt | Promise<Receipt>;
  secured(): Promise<void> | undefined;
  clientOf(address: string): PeerClient;
  /** Answers about this process alone. */
  answerLocally(question: Question): Promise<unknown>;
}

/** This process's part in sharing traces with other nodes and workers. Until `attach`, the engine knows nothing of it. */
export class Cluster implements PeerHandlers {
  readonly members: Members;
  readonly topology: Topology;
  readonly inquiries: Inquiries;
  readonly forwarder: Forwarder;
  readonly handOver: HandOver;
  readonly linkTally = new LinkTally();
  private readonly judges: Judges;
  private readonly attendance: Attendance;
  private state: 'detached' | 'attached' | 'joined' | 'stopped' = 'detached';
  private cancelTick: (() => void) | undefined;
  private polledAt = 0;
  private refreshedAt = 0;
  private refreshAfterMs = REFRESH_MS;
  private refreshing: Promise<void> | undefined;

  constructor(private readonly parts: ClusterParts) {
    const { name, instance, workers, engine, log, clientOf } = parts;
    const { clock, holder, judge, pool } = engine;
    const members = new Members({ name, instance, clock, log, clientOf, onUpdate: () => this.followMembers() });
    const topology = new Topology(name, instance, members, workers, clock.now());
    const handOver = new HandOver(topology, engine);
    const shared = { clock, log, engine, topology, instance, tally: this.linkTally };
    topology.hasRecovered = holder.waiting.traces > 0;
    [this.members, this.topology, this.handOver] = [members, topology, handOver];
    this.inquiries = new Inquiries(topology, parts.answerLocally);
    this.forwarder = new Forwarder({ ...parts, topology, holder, pool, onStrays: () => handOver.noteStrays() });
    this.judges = new Judges({ ...shared, dial: (to) => this.dial(to), isHandingOver: () => !handOver.isComplete });
    this.attendance = new Attendance(shared);
    judge.rules.workers = workers.count;
    judge.stress.peerLevels = () =>
      [...members.peers.values()].flatMap(({ isUp, status }) => (isUp && status ? [status.stress] : []));
  }

  /** Whether all processes agree on who judges what, and have told their judges everything. */
  get isSettled(): boolean {
    if (this.state === 'detached') return true;
    return this.handOver.isComplete && this.judges.areInformed && this.attendance.hearing().horizon !== undefined;
  }

  /** Whether every worker of this node would take a request. */
  get hasRoom(): boolean {
    return this.parts.engine.holder.hasRoom && !this.attendance.isSiblingFull;
  }

  /** From now on, the engine decides only what the others agree to, which is nothing before `join`. */
  attach(): void {
    if (this.state !== 'detached') return;
    const { judges, attendance } = this;
    this.state = 'attached';
    this.parts.engine.connect({
      route: (id, at, local) => judges.route(id, at, local),
      hearing: () => ({ ...attendance.hearing(), ...(this.state !== 'joined' && { horizon: undefined }) }),
      onColumns: () => attendance.hangUp(),
      onSlice() {
        judges.flushUrgent();
        attendance.flushUrgent();
      },
    });
  }

  /** Starts sharing traces: with the other workers, and with the nodes that `directory` lists. */
  async join(directory: Directory | undefined): Promise<void> {
    this.attach();
    this.members.directory = directory;
    await this.refreshBriefly();
    if (this.state !== 'attached') return;
    this.state = 'joined';
    this.followMembers();
    this.judges.followView();
    this.tick();
    // Until the others know of this node, they would not wait for the spans that it takes.
    const { clock } = this.parts.engine;
    for (const end = clock.now() + REFRESH_MS; !this.members.agreeOnRing && clock.now() < end; )
      await sleepOn(clock, QUICK_POLL_MS / 4);
  }

  /** Reads the directory again, and asks the peers. */
  refresh(): Promise<void> {
    this.refreshedAt = this.parts.engine.clock.now();
    this.refreshAfterMs = REFRESH_MS;
    this.refreshing ??= Promise.resolve(this.members.directory?.refresh()).then(() => {
      this.refreshing = undefined;
      return this.members.poll();
    });
    return this.refreshing;
  }

  /** Gives up this node's share, taking at most `deadlineMs` over it. */
  async leave(deadlineMs: number): Promise<Parting> {
    const { members, topology, judges, attendance, handOver } = this;
    const { engine } = this.parts;
    const deadline = engine.clock.now() + deadlineMs;
    if (this.state === 'detached') return 'alone';
    members.leave();
    // A node that thinks itself the last may not have heard of one that has just joined.
    if (members.directory && topology.view.hasShare) await this.refreshBriefly();
    const parting = await depart({ engine, topology, judges, attendance, handOver }, deadline);
    await members.directory?.close();
    return parting;
  }

  stop(): void {
    this.state = 'stopped';
    this.cancelTick?.();
    this.judges.close(true);
    this.attendance.close();
  }

  acceptLink(wire: Wire): void {
    this.attendance.accept(wire);
  }

  takeSpans(arrival: Arrival, { hops, avoid, move, ring }: SpansNote): unknown {
    if (this.routesBy(ring)) return this.forwarder.route(arrival, { hops: Math.max(1, hops), avoid, move });
    this.parts.engine.pool.release(arrival.body.buffer);
    throw new Refusal('unavailable', RING_CHANGED);
  }

  takeVerdicts(list: Buffer, { ring }: VerdictsNote): void {
    if (!this.routesBy(ring)) throw new Refusal('unavailable', RING_CHANGED);
    readVerdictList(list, (id, verdict) => {
      if (verdict) this.judges.recall(id, this.parts.engine.judge.adopt(id, 0, verdict));
    });
  }

  async answer(question: Question): Promise<unknown> {
    const { answerLocally } = this.parts;
    if (question.topic !== 'status')
      return question.isLocal ? answerLocally(question) : this.inquiries.askWorkers(question);
    // A peer with another ring may know something that we are about to find out.
    if (question.subject !== this.members.ring.digest) this.refreshAfterMs = QUICK_POLL_MS;
    return question.isLocal ? this.ownStatus() : this.nodeStatus();
  }

  private followMembers(): void {
    if (this.state === 'stopped') return;
    const { topology } = this;
    const { engine } = this.parts;
    const hasChanged = topology.update();
    this.attendance.expect(topology.expectedHolders());
    if (!hasChanged) return;
    engine.judge.rules.nodes = topology.view.ring.members.length;
    this.judges.followView();
  }

  private async dial({ node, worker }: Process): Promise<Wire> {
    const { name, workers } = this.parts;
    const client = node === name ? workers.siblings.get(worker) : this.members.named(node)?.client;
    if (!client) throw new Error('it has left the ring');
    return client.dial(worker);
  }

  /** A silent authority must not hold up a start or a stop. */
  private refreshBriefly(): Promise<void> {
    return Promise.race([this.refresh(), sleepOn(this.parts.engine.clock, REFRESH_MS)]);
  }

  /** What is handed over by another ring could land here after we have told the others that nothing is left. */
  private routesBy(ring: string | undefined): boolean {
    return ring === undefined || ring === this.members.ring.digest;
  }

  private ownStatus(): Status {
    const { name, instance, engine, workers } = this.parts;
    const { ring, isLeaving, isStopping } = this.members;
    return {
      name,
      instance,
      isLeaving,
      ring: ring.digest,
      settled: this.handOver.isComplete ? ring.digest : '',
      stress: engine.judge.stress.ownLevel,
      links: {
        workers: workers.count,
        processes: this.topology.processes,
        isStopping,
        isWaiting: this.attendance.isWaiting,
      },
    };
  }

  /** A node is only as far as its slowest worker. */
  private async nodeStatus(): Promise<Status> {
    const { siblings } = this.parts.workers;
    const question = { topic: 'status', subject: this.members.ring.digest, isLocal: true };
    const asked = this.topology.processes
      .slice(1)
      .map((index) => siblings.get(index)?.ask<Status>(question, SIBLING_TIMEOUT_MS));
    const answers = (await Promise.allSettled(asked)).map((each) =>
      each.status === 'fulfilled' ? each.value : undefined,
    );
    const own = this.ownStatus();
    // While a node stops, its workers go one by one.
    const all = [own, ...answers].filter((status) => status || !own.isLeaving);
    const agreed = (key: 'ring' | 'settled') => (all.every((status) => status?.[key] === own[key]) ? own[key] : '');
    const stress = Math.max(...all.map((status) => status?.stress ?? 0));
    return { ...own, ring: agreed('ring'), settled: agreed('settled'), stress };
  }

  private tick(): void {
    const { members, topology } = this;
    const { clock, tickMs } = this.parts.engine;
    const now = clock.now();
    const isSettled = this.isSettled && !members.isStopping;
    const usualMs = Math.min(BEAT.ticks * tickMs, isSettled ? BEAT.longestMs : QUICK_POLL_MS / 2);
    const spreadMs = Math.min(BEAT.msForEachProcess * topology.view.judges.length, BEAT.longestInLargeClusterMs);
    this.cancelTick = clock.after(Math.max(usualMs, spreadMs), () => this.tick());
    this.judges.tick();
    this.attendance.beat();
    void this.handOver.advance();
    if (now - this.refreshedAt >= this.refreshAfterMs) void this.refresh();
    else if (!isSettled && now - this.polledAt >= QUICK_POLL_MS) {
      this.polledAt = now;
      void members.poll(({ isUp }) => isUp);
    }
  }
}
