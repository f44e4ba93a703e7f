import cluster, { type Worker } from 'node:cluster';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Log } from '../base/log.js';
import { RANDOM_TOKEN, TOKEN_VARIABLE } from '../config/embedded.js';
import type { Addresses } from './server.js';
import {
  journalFolderOf,
  ROLE_VARIABLE,
  removeEmptiedJournal,
  retirementMarkOf,
  type WorkerRole,
} from './worker-role.js';

const RESTART_DELAY_MS = 500;
/** What a worker exits with when it has emptied a journal that a larger count left behind. */
export const EMPTIED = 3;

/** Runs a node's workers, and restarts any that dies. It only deals out connections: spans never pass through it. */
export class Supervisor {
  private readonly workers = new Set<Worker>();
  private readonly plan: WorkerRole;
  private isStopping = false;

  constructor(
    plan: WorkerRole,
    private readonly storagePath: string | undefined,
    private readonly log: Log,
  ) {
    // Only this user can enter it, which is what guards the sockets.
    const socketFolder = mkdtempSync(join(tmpdir(), 'tailrace-'));
    process.once('exit', () => rmSync(socketFolder, { recursive: true, force: true }));
    this.plan = { ...plan, socketFolder };
  }

  /** Resolves when every worker listens. */
  async start(): Promise<Addresses> {
    const [addresses] = await Promise.all(this.plan.indexes.map((index) => this.fork(index, true)));
    return addresses;
  }

  reload(): void {
    for (const worker of this.workers) if (worker.isConnected()) worker.send('reload');
  }

  /** Resolves to whether all stopped cleanly. */
  async stop(): Promise<boolean> {
    this.isStopping = true;
    const exits = [...this.workers].map(
      (worker) => new Promise((resolve) => worker.once('exit', resolve).process.kill('SIGTERM')),
    );
    return (await Promise.all(exits)).every((code) => code === 0 || code === EMPTIED);
  }

  private retire(index: number): void {
    const folder = journalFolderOf(this.storagePath ?? '', index);
    writeFileSync(retirementMarkOf(this.plan, index), '');
    const left = removeEmptiedJournal(folder);
    if (left.length > 0)
      this.log.warn(
        { folder, files: left.length, example: left[0] },
        "a former worker's folder is kept, since it has data that was not delivered",
      );
  }

  private fork(index: number, isFirst: boolean): Promise<Addresses> {
    const worker = cluster.fork({
      [ROLE_VARIABLE]: JSON.stringify({ ...this.plan, index }),
      [TOKEN_VARIABLE]: RANDOM_TOKEN,
    });
    this.workers.add(worker);
    return new Promise((resolve, reject) => {
      let hasListened = false;
      worker
        .on('error', () => {})
        .once('message', (addresses: Addresses) => {
          hasListened = true;
          resolve(addresses);
        });
      worker.once('exit', (code, signal) => {
        this.workers.delete(worker);
        if (code === EMPTIED) this.retire(index);
        else if (isFirst && !hasListened) reject(new Error(`worker ${index} could not start`));
        else if (!this.isStopping) {
          this.log.error({ worker: index, code, signal }, 'a worker died; restarting it');
          setTimeout(() => this.isStopping || this.fork(index, false), RESTART_DELAY_MS);
        }
      });
    });
  }
}
