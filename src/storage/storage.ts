import { join } from 'node:path';
import { viewOf } from '../base/buffer-pool.js';
import { messageOf } from '../base/log.js';
import { Refusal } from '../base/refusal.js';
import type { Engine } from '../engine/engine.js';
import type { Exporter } from '../exporters/exporter.js';
import type { Arrival } from '../formats/record.js';
import type { OwnedRequest } from '../formats/record-groups.js';
import { idBytes, parseId } from '../formats/trace-id.js';
import type { Journal, Journalled } from '../holder/journal.js';
import type { Chunk } from '../holder/record-store.js';
import type { Verdict } from '../judge/verdicts.js';
import { CommitLog } from './commit-log.js';
import { CrashGuard } from './crash-guard.js';
import { RequestLog } from './request-log.js';
import { SamplerState } from './sampler-state.js';
import { SetAsideFile } from './set-aside-file.js';
import { Spool } from './spool.js';
import type { Volume } from './volume.js';

// The invariant: at every moment, each acknowledged record is on disk in exactly one live place.
//
//   1. A request is appended before it is acknowledged.
//   2. A slice of the loop writes what it kept to the spools, under the number of the next commit.
//   3. It writes that commit. This is the moment at which the records move from the one place to the other.
//   4. Only then are the parts sent, and finished requests deleted.
//
// On a full disk, 2 or 3 may fail. Parts are then sent all the same, since nothing else frees space, and
// requests are refused until the commit is written.

const CHORES_INTERVAL_MS = 1000;
const SPOOL_PREFIX = 'spool-';
/** The share of `MaxSize` that the set-aside files may take between them. */
const SET_ASIDE_SHARE = 0.1;
/** The set-aside file for what never reached an exporter. No exporter can have this name. */
const UNDECIDABLE = '@journal';
const TRACE = 'trace ';

/** Journal and spools: what lets a node lose nothing that it acknowledged. */
export class Storage implements Journal {
  private readonly holder: Journalled;
  private readonly requests: RequestLog;
  private readonly commits: CommitLog;
  private readonly samplers: SamplerState;
  private readonly spools: Spool[];
  private readonly setAsideFiles: SetAsideFile[];
  private readonly undecidable: SetAsideFile;
  private readonly guard: CrashGuard;
  private choresAt = 0;

  /** `exporters` maps the name of each spool to its exporter. */
  constructor(
    readonly volume: Volume,
    private readonly engine: Engine,
    private readonly exporters: ReadonlyMap<string, Exporter>,
  ) {
    const { holder, judge, pool } = engine;
    this.holder = holder.journalled((id, verdict) => judge.verdicts.put(id, verdict));
    const maxBytes = (SET_ASIDE_SHARE * volume.settings.MaxSize) / exporters.size;
    this.guard = new CrashGuard(volume);
    this.undecidable = new SetAsideFile(UNDECIDABLE, (SET_ASIDE_SHARE / 2) * volume.settings.MaxSize, volume);
    this.requests = new RequestLog(volume, this.holder, this.guard, this.undecidable);
    this.commits = new CommitLog(volume);
    this.samplers = new SamplerState(volume, judge.rules);
    this.spools = [...exporters.keys()].map(
      (name) => new Spool(SPOOL_PREFIX + name, volume, pool, this.guard, () => this.commits.last + 1),
    );
    this.setAsideFiles = [...exporters.values()].map(({ name }) => new SetAsideFile(name, maxBytes, volume));
  }

  /** Brings back what earlier runs left, and takes up the journal's work. */
  recover(): void {
    const { engine, volume } = this;
    const wereVerdictsSound = this.replay();
    let queued = 0;
    for (const [position, exporter] of [...this.exporters.values()].entries()) {
      const spool = this.spools[position];
      exporter.setAsideIn(this.setAsideFiles[position]);
      exporter.resume(spool, spool.recover(wereVerdictsSound ? this.commits.last + 1 : undefined));
      queued = Math.max(queued, exporter.account.taken);
    }
    try {
      this.samplers.restore();
    } catch (error) {
      volume.log.warn({ detail: messageOf(error) }, "the samplers' saved state cannot be read, so they warm up again");
    }
    const { waiting } = this.holder.records;
    engine.holder.tally.records.accepted += waiting + queued;
    engine.holder.tally.records.kept += queued;
    engine.useJournal(this);
    if (waiting + queued > 0) volume.log.info({ waiting, queued }, 'recovered spans from storage');
    this.setAsideCulprits();
    this.noteStrandedSpools();
  }

  admit(bytes: number): void {
    const { volume } = this;
    if (!volume.canEverHold(bytes))
      throw new Refusal('too-large', 'the request is too large for Storage.MaxSize; send smaller batches');
    if (this.commits.pending.size > 0 || !volume.hasRoomFor(bytes, 'request')) throw storageFull();
  }

  append({ format, origin, body }: Arrival, serial: number): (chunk: Chunk) => void {
    this.admit(body.length);
    try {
      return this.requests.append(format, origin, viewOf(body), serial);
    } catch (error) {
      this.volume.noteFault(error);
      throw storageFull();
    }
  }

  secured(): Promise<void> | undefined {
    if (!this.volume.isDurable) return undefined;
    return this.requests.log.syncInBackground().catch((error) => {
      this.volume.noteFault(error);
      throw storageFull();
    });
  }

  settle(id: Int32Array, at: number, verdict: Verdict | undefined): void {
    this.commits.pending.add(id, at, verdict);
  }

  inHand(id?: Int32Array, at = 0, bytes = 0): void {
    if (!id) this.guard.release();
    else if (this.guard.watches(bytes)) this.guard.hold(TRACE + idBytes(id, at).toString('hex'));
  }

  setAside(requests: readonly OwnedRequest[], reason: string): string | undefined {
    return requests.map((request) => this.undecidable.writeReceived(request, reason)).at(-1);
  }

  commit(): void {
    const { volume, commits, spools, requests } = this;
    if (commits.pending.size > 0 && spools.every((spool) => spool.flush())) {
      volume.attempt(() => {
        if (volume.isDurable) for (const { log } of spools) log.sync();
        commits.write(this.holder.counter.serial);
        for (const spool of spools) spool.uncommitted.clear();
      });
    }
    const isChoresDue = volume.clock.now() >= this.choresAt;
    const mayLook = isChoresDue || volume.isShortOfRoom;
    // Deleting comes first, and each step stands alone: on a full disk it is what lets the others succeed.
    volume.attempt(() => this.deleteFinished());
    for (const spool of spools) volume.attempt(() => spool.tidy(isChoresDue));
    if (commits.pending.size === 0) volume.attempt(() => requests.moveStragglers(mayLook));
    if (!isChoresDue) return;
    this.choresAt = volume.clock.now() + CHORES_INTERVAL_MS;
    volume.attempt(() => this.samplers.save(false));
    for (const file of [this.undecidable, ...this.setAsideFiles]) volume.attempt(() => file.measure());
    for (const log of this.logs) log.syncInBackground().catch((error) => volume.noteFault(error));
  }

  close(): void {
    this.commit();
    this.volume.attempt(() => {
      for (const log of [this.requests.log, ...this.spools.map((spool) => spool.log)]) log.active = undefined;
      this.commit();
      this.samplers.save(true);
      for (const log of this.logs) log.sync();
    });
    for (const log of this.logs) log.close();
    this.guard.close();
  }

  private get logs() {
    return [this.requests.log, this.commits.log, ...this.spools.map(({ log }) => log)];
  }

  private setAsideCulprits(): void {
    const traces = this.guard.culprits.filter((subject) => subject.startsWith(TRACE));
    const reason = 'the process crashed repeatedly while deciding it';
    for (const id of traces.map((subject) => parseId(subject.slice(TRACE.length)))) {
      // Other holders may have more of it, and will ask for its verdict.
      this.engine.judge.ban(id, reason);
      this.holder.setAside(id, reason);
    }
    if (traces.length > 0) this.commit();
    if (this.commits.pending.size === 0) for (const subject of traces) this.guard.forget(subject);
  }

  private noteStrandedSpools(): void {
    const { volume } = this;
    const { disk } = volume;
    for (const folder of disk.list('.').filter((name) => name.startsWith(SPOOL_PREFIX))) {
      const files = this.exporters.has(folder.slice(SPOOL_PREFIX.length)) ? [] : disk.list(folder);
      for (const file of files.map((name) => disk.open(join(folder, name)))) {
        volume.strandedBytes += file.size();
        file.close();
      }
      if (files.length > 0)
        volume.log.warn(
          { folder: join(disk.path, folder) },
          'a spool belongs to no exporter: give one that Name again to deliver it, or delete the folder',
        );
    }
  }

  private deleteFinished(): void {
    const { requests, commits, volume } = this;
    if (volume.isDurable) commits.log.sync();
    // Until its commit is written, a part's spans are safe only in the request that they came in.
    if (this.spools.some(({ uncommitted }) => uncommitted.size > 0)) return;
    const finished = requests.log.unheld();
    if (finished.length === 0) return;
    // Stragglers may just have moved out of these, and a deleted request must not come back after its commits have gone.
    if (volume.isDurable) requests.log.sync();
    for (const segment of finished) requests.log.delete(segment);
    if (volume.isDurable) volume.disk.syncFolder('requests');
    commits.trim(requests.floor);
  }

  /** Plays requests and commits in the order that they happened. Returns whether the commits were undamaged. */
  private replay(): boolean {
    const { holder, volume } = this;
    const commits = this.commits.recover();
    let faults = 0;
    const watched = <T>(work: () => T): T => {
      const before = volume.damagedSegments + volume.unreadableFrames;
      const result = work();
      faults += volume.damagedSegments + volume.unreadableFrames - before;
      return result;
    };
    const nextCommit = () => watched(() => commits.next().value);
    let commit = nextCommit();
    const applyBefore = (serial: number) => {
      for (; commit && commit.serial < serial; commit = nextCommit()) {
        holder.counter.serial = Math.max(holder.counter.serial, commit.serial);
        watched(() => commit?.read((id, verdict) => holder.restoreVerdict(id, verdict)));
      }
    };
    this.requests.recover(applyBefore);
    applyBefore(Number.POSITIVE_INFINITY);
    return faults === 0;
  }
}

function storageFull(): Refusal {
  return new Refusal('unavailable', 'storage is full; retry shortly');
}
