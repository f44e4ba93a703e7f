import { sleepOn } from '../base/clock.js';
import type { Log } from '../base/log.js';
import { getOrAdd } from '../base/maps.js';
import { Refusal } from '../base/refusal.js';
import type { Core, Receipt } from '../decision/core.js';
import { readVerdictList, VerdictList } from '../decision/verdict-list.js';
import type { Arrival } from '../formats/record.js';
import { Custody } from './custody.js';
import type { Directory } from './directory.js';
import { HandOver } from './hand-over.js';
import type { Link } from './link.js';
import { Members } from './members.js';
import type { PeerHandlers } from './peer-routes.js';
import { LAST_HOP, type Question, type SpansNote, type Status, type VerdictsNote } from './protocol.js';
import { Router } from './router.js';
import { Topology, type Workers } from './topology.js';

const TICK_MS = 100;
const POLL_MS = 1000;
const REFRESH_MS = 2000;

const ringChanged = () => new Refusal('unavailable', 'the ring has changed; hand over by the new one');

export interface ClusterParts {
  readonly name: string;
  readonly instance: string;
  readonly workers: Workers;
  readonly core: Core;
  readonly log: Log;
  keep(arrival: Arrival): Receipt | Promise<Receipt>;
  secured(): Promise<void> | undefined;
  linkTo(address: string): Link;
  /** Whether a worker that does not answer is expected to. */
  isExpected(worker: number): boolean;
  /** Answers about this process alone. */
  answerLocally(question: Question): Promise<unknown>;
}

/** This process's part in sharing traces with other nodes and workers. Alone, it passes everything straight to the core. */
export class Cluster implements PeerHandlers {
  readonly members: Members;
  readonly topology: Topology;
  readonly router: Router;
  readonly handOver: HandOver;
  readonly custody: Custody;
  private cancelTick: (() => void) | undefined;
  private polledAt = 0;
  private refreshedAt = 0;
  private refreshing: Promise<void> | undefined;
  private siblingsSettledOn = '';

  constructor(private readonly parts: ClusterParts) {
    const { name, instance, workers, core, log, linkTo } = parts;
    this.members = new Members({
      name,
      instance,
      clock: core.clock,
      log,
      linkTo,
      onChange: (ring) => {
        core.rules.nodes = ring.members.length;
        this.custody.noteChange(ring);
      },
    });
    this.topology = new Topology(name, this.members, workers);
    this.handOver = new HandOver(this.topology, core);
    this.custody = new Custody(this.topology, core, this.handOver);
    this.router = new Router({ ...parts, topology: this.topology, onStrays: () => this.custody.noteStrays() });
    core.rules.workers = workers.count;
    core.stress.peerLevels = () =>
      [...this.members.peers.values()].flatMap(({ isUp, status }) => (isUp && status ? [status.stress] : []));
  }

  /** Starts sharing traces: with the other workers, and with the nodes that `directory` lists. */
  async join(directory: Directory | undefined): Promise<void> {
    this.parts.core.mayDecide = (trace) => this.custody.mayDecide(trace);
    this.members.directory = directory;
    // Requests are best routed by the right ring from the first.
    await this.refreshBriefly();
    if (!this.cancelTick) this.tick();
  }

  /** Reads the directory again, and asks the peers. */
  refresh(): Promise<void> {
    this.refreshedAt = this.parts.core.clock.now();
    this.refreshing ??= Promise.resolve(this.members.directory?.refresh()).then(() => {
      this.refreshing = undefined;
      return this.members.poll();
    });
    return this.refreshing;
  }

  /** Gives up this node's share, and waits, for at most `deadlineMs`, until the others have it and route around us. */
  async leave(deadlineMs: number): Promise<void> {
    const { members, custody, parts } = this;
    const { clock } = parts.core;
    const end = clock.now() + deadlineMs;
    members.leave();
    // A node that thinks itself the last may not have heard of one that has just joined.
    if (members.directory && members.hasShare) await this.refreshBriefly();
    const isDone = () =>
      members.hasShare
        ? !members.awaitsFirstAnswer
        : custody.settled === members.ring.digest &&
          members.ring.members.every((name) => members.named(name)?.status?.ring === members.ring.digest);
    while (!isDone() && clock.now() < end) await sleepOn(clock, TICK_MS / 2);
    await members.directory?.close();
  }

  stop(): void {
    this.cancelTick?.();
  }

  takeSpans(arrival: Arrival, { hops, avoid, move, ring }: SpansNote): unknown {
    if (this.routesBy(ring)) return this.router.route(arrival, { hops: Math.max(1, hops), avoid, move });
    this.parts.core.pool.release(arrival.body.buffer);
    throw ringChanged();
  }

  async takeVerdicts(list: Buffer, { hops, ring }: VerdictsNote): Promise<void> {
    if (!this.routesBy(ring)) throw ringChanged();
    const { core } = this.parts;
    const forSiblings = new Map<number, VerdictList>();
    core.adopt((take) =>
      readVerdictList(list, (id, verdict) => {
        const owner = hops === LAST_HOP ? undefined : this.topology.ownerOf(id, 0, undefined);
        if (typeof owner === 'number') getOrAdd(forSiblings, owner, () => new VerdictList()).add(id, 0, verdict);
        else if (verdict) take(id, verdict);
      }),
    );
    await Promise.all(
      [...forSiblings].map(([worker, share]) =>
        this.topology
          .linkTo(worker)
          ?.send([{ note: { kind: 'verdicts', hops: LAST_HOP, ring }, bytes: Buffer.concat(share.pieces()) }]),
      ),
    );
  }

  async answer(question: Question): Promise<unknown> {
    if (question.topic !== 'status')
      return question.isLocal ? this.parts.answerLocally(question) : this.askWorkers(question);
    // A peer with another ring may know something that we are about to find out.
    if (question.subject !== this.members.ring.digest && this.parts.core.clock.now() - this.refreshedAt > 2 * TICK_MS)
      void this.refresh();
    return question.isLocal ? this.ownStatus() : this.nodeStatus();
  }

  /** The answer of each worker of this node that gives one. */
  async askWorkers<Answer>(question: Question): Promise<Answer[]> {
    const local = { ...question, isLocal: true };
    const asked = [
      this.parts.answerLocally(local),
      ...[...this.parts.workers.siblings.values()].map((link) => link.ask(local)),
    ];
    return (await Promise.allSettled(asked)).flatMap((outcome) =>
      outcome.status === 'fulfilled' ? [outcome.value as Answer] : [],
    );
  }

  /** The same of another node. */
  async askNode<Answer>(name: string, question: Question): Promise<Answer[]> {
    if (name === this.parts.name) return this.askWorkers(question);
    const answers = await this.members
      .named(name)
      ?.link.ask<Answer[]>(question)
      .catch(() => undefined);
    if (!answers) throw new Refusal('unavailable', `${name} does not answer`);
    return answers;
  }

  /** A silent authority must not hold up a start or a stop. */
  private refreshBriefly(): Promise<void> {
    return Promise.race([this.refresh(), sleepOn(this.parts.core.clock, REFRESH_MS)]);
  }

  /** What is handed over by another ring could land here after we have told the others that nothing is left. */
  private routesBy(ring: string | undefined): boolean {
    return ring === undefined || ring === this.members.ring.digest;
  }

  private ownStatus(): Status {
    const { name, instance, core } = this.parts;
    return {
      name,
      instance,
      isLeaving: this.members.isLeaving,
      ring: this.members.ring.digest,
      settled: this.custody.settled,
      stress: core.stress.ownLevel,
    };
  }

  /** A node is only as far as its slowest worker. */
  private async nodeStatus(): Promise<Status> {
    const own = this.ownStatus();
    const all = [own, ...(await this.siblingStatuses())];
    const agreed = (key: 'ring' | 'settled') => (all.every((status) => status?.[key] === own[key]) ? own[key] : '');
    return {
      ...own,
      ring: agreed('ring'),
      settled: agreed('settled'),
      stress: Math.max(...all.map((status) => status?.stress ?? 0)),
    };
  }

  /** Undefined for a worker that should answer and does not. */
  private async siblingStatuses(): Promise<(Status | undefined)[]> {
    const question = { topic: 'status', subject: this.members.ring.digest, isLocal: true };
    const asked = [...this.parts.workers.siblings].map(([index, link]) =>
      link.ask<Status>(question).then(
        (status) => [status],
        () => (this.parts.isExpected(index) && !this.members.isLeaving ? [undefined] : []),
      ),
    );
    return (await Promise.all(asked)).flat();
  }

  private tick(): void {
    const { members, custody } = this;
    const { clock } = this.parts.core;
    const { digest } = members.ring;
    this.cancelTick = clock.after(TICK_MS, () => this.tick());
    if (clock.now() - this.refreshedAt >= REFRESH_MS) void this.refresh();
    if (clock.now() - this.polledAt >= POLL_MS) {
      this.polledAt = clock.now();
      void members.poll();
    } else if (custody.isChanging || custody.settled !== digest) void members.poll(({ isUp }) => isUp);
    if (custody.isChanging) {
      void this.siblingStatuses().then((statuses) => {
        this.siblingsSettledOn = statuses.every((status) => status?.settled === digest) ? digest : '';
      });
    }
    custody.advance(members.isSettled && this.siblingsSettledOn === digest);
  }
}
