import { messageOf } from '../../base/log.js';
import { getOrAdd } from '../../base/maps.js';
import type { Engine } from '../../engine/engine.js';
import type { JudgeLink } from '../../holder/judge-link.js';
import { RECENT_VERDICTS, type Verdict } from '../../judge/verdicts.js';
import type { Topology } from '../membership/topology.js';
import type { Process, View } from '../membership/view.js';
import type { LinkParts } from './link-end.js';
import { IS_FULL, IS_STOPPING, IS_STRESSED, WANTS_REASONS } from './messages.js';
import { RemoteJudge } from './remote-judge.js';
import type { Wire } from './wire.js';

const REDIAL_MS = 250;
/** A link to a process that is just starting or stopping fails for a moment, which is not worth a warning. */
const FAILURES_BEFORE_WARNING = 8;

export interface JudgesParts extends LinkParts {
  readonly engine: Engine;
  readonly topology: Topology;
  readonly instance: string;
  dial(judge: Process): Promise<Wire>;
  /** Whether some spans here still have to move to another node. */
  isHandingOver(): boolean;
}

interface Line {
  link?: RemoteJudge | undefined;
  /** The view under which the link was last told of recent verdicts, and taken into use. */
  usedUnder?: View | undefined;
  dialAt: number;
  failures: number;
}

/** A holder's links: one to each other judge of the view. */
export class Judges {
  /** Whether this process has closed its ports to senders. */
  isStopping = false;
  private readonly lines = new Map<string, Line>();
  /** In the order of the view's judges. */
  private links: (RemoteJudge | undefined)[] = [];
  private view: View;
  private hasChanged = false;
  private isClosed = false;

  constructor(private readonly parts: JudgesParts) {
    this.view = parts.topology.view;
  }

  /** Whether every judge has been told all that is here. */
  get areInformed(): boolean {
    return this.every(({ confirmed }) => confirmed === this.view.digest);
  }

  /** Whether every judge has finished a shutdown. */
  get areDone(): boolean {
    return this.every(({ doneFor }) => doneFor === this.view.digest);
  }

  /** A node that is leaving announces nothing: its spans move instead. */
  route(id: Int32Array, at: number, local: JudgeLink): JudgeLink | undefined {
    const { view } = this;
    const judge = view.judgeOf(id, at);
    return judge === view.own ? local : view.hasShare ? this.links[judge] : undefined;
  }

  /** Passes on a verdict that came from outside the links. */
  recall(id: Int32Array, verdict: Verdict): void {
    this.links[this.view.judgeOf(id, 0)]?.recall(id, 0, verdict);
  }

  followView(): void {
    if (this.isClosed) return;
    this.view = this.parts.topology.view;
    const wanted = new Set(this.view.judges.map(({ key }) => key));
    for (const [key, { link }] of this.lines) {
      // Before any claim is withdrawn, so that no judge decides on what is left.
      link?.confirm('');
      if (wanted.has(key)) continue;
      this.lines.delete(key);
      link?.flush();
      link?.close();
    }
    this.takeIntoUse();
    this.tick();
  }

  tick(): void {
    if (this.isClosed) return;
    for (const [index, judge] of this.view.judges.entries()) {
      if (index === this.view.own || judge.isReleased) continue;
      const line = getOrAdd(this.lines, judge.key, (): Line => ({ dialAt: 0, failures: 0 }));
      line.link?.closeIfSilent();
      if (!line.link?.isOpen && line.dialAt <= this.parts.clock.now()) void this.dial(judge, line);
    }
    if (this.hasChanged) this.takeIntoUse();
  }

  flushUrgent(): void {
    for (const link of this.links) if (link?.isUrgent) link.flush();
  }

  /** With `isEmpty`, the judges need not wait for this holder to come back. Claims stay where they are. */
  close(isEmpty: boolean): void {
    this.isClosed = true;
    for (const { link } of this.lines.values()) {
      if (isEmpty && link?.isOpen) link.sayGoodbye();
      else link?.close();
    }
  }

  private every(holds: (link: RemoteJudge) => boolean): boolean {
    const { links, view } = this;
    return view.judges.every(
      ({ isReleased }, index) => index === view.own || isReleased || (links[index]?.isOpen && holds(links[index])),
    );
  }

  private async dial(judge: Process, line: Line): Promise<void> {
    const { clock, log, tally, engine, topology, instance, dial } = this.parts;
    line.dialAt = Number.POSITIVE_INFINITY;
    try {
      const wire = await dial(judge);
      if (this.isClosed || this.lines.get(judge.key) !== line) return wire.abort();
      const hello = { node: topology.name, worker: topology.workers.index, instance };
      const onChange = (link: RemoteJudge) => {
        this.hasChanged = true;
        if (link.isOpen) line.failures = 0;
        else if (this.lines.get(judge.key) === line) tally.failures++;
      };
      line.usedUnder = undefined;
      line.link = new RemoteJudge(wire, { clock, log, tally, engine, hello, onChange, onBeat: () => this.echo(line) });
    } catch (error) {
      tally.failures++;
      if (++line.failures === FAILURES_BEFORE_WARNING)
        log.warn({ peer: judge.node, worker: judge.worker, detail: messageOf(error) }, 'cannot open a link to a peer');
    }
    line.dialAt = clock.now() + REDIAL_MS;
  }

  /** Each judge learns the recent verdicts that are new to it, and then gets the waiting traces that are now its own. */
  private takeIntoUse(): void {
    const { view } = this;
    const { engine } = this.parts;
    const lines = view.judges
      .map(({ key }) => this.lines.get(key))
      .map((line) => (line?.link?.isReady ? line : undefined));
    this.hasChanged = false;
    this.links = lines.map((line) => line?.link);
    const isBehind = lines.some((line) => line && line.usedUnder !== view);
    engine.judge.verdicts.forEach(isBehind ? RECENT_VERDICTS : 0, (id, at, verdict) => {
      const judge = view.judgeOf(id, at);
      const { link, usedUnder: before } = lines[judge] ?? {};
      if (before !== view && before?.judges[before.judgeOf(id, at)].key !== view.judges[judge].key)
        link?.recall(id, at, verdict);
    });
    for (const line of lines) if (line) line.usedUnder = view;
    engine.reroute();
  }

  private echo({ link, usedUnder }: Line): void {
    const { holder, judge } = this.parts.engine;
    const isComplete = usedUnder === this.view && holder.isAnnounced && !this.parts.isHandingOver();
    link?.confirm(isComplete ? this.view.digest : '');
    link?.echo(
      (holder.wantsReasons ? WANTS_REASONS : 0) |
        (judge.stress.isActive ? IS_STRESSED : 0) |
        (holder.hasRoom ? 0 : IS_FULL) |
        (this.isStopping ? IS_STOPPING : 0),
    );
  }
}
