import { join } from 'node:path';
import { messageOf } from '../base/log.js';
import type { Batch } from '../exporters/batch.js';
import type { SetAsideStore } from '../exporters/ledger.js';
import type { OwnedRequest } from '../formats/record-groups.js';
import { type SetAsideNote, setAsideLine } from '../formats/set-aside.js';
import type { DiskFile } from './disk.js';
import type { Volume } from './volume.js';

export const SET_ASIDE_FOLDER = 'set-aside';
const NEWLINE = 0x0a;

/**
 * A capture file of records that could not be delivered. It is opened for each write, so it can be moved or deleted at
 * any time. When it is full, what it has stays and no more is added.
 */
export class SetAsideFile implements SetAsideStore {
  private readonly path: string;
  /** Its share of `volume.bytes`. */
  private bytes = 0;
  private lastFault = '';

  constructor(
    private readonly name: string,
    private readonly maxBytes: number,
    private readonly volume: Volume,
  ) {
    this.path = join(SET_ASIDE_FOLDER, `${name}.jsonl`);
  }

  write({ route: { format, headers, dataset }, body }: Batch, reason: string, isOpaque = false): string | undefined {
    return this.keep({ reason, format, headers, dataset }, body, isOpaque);
  }

  /** The same for a request as it was received, which is not decoded. */
  writeReceived(
    { format, origin: { headers, dataset, key }, bytes }: OwnedRequest,
    reason: string,
  ): string | undefined {
    return this.keep({ reason, format, headers, dataset, key }, bytes, true);
  }

  private keep(note: Omit<SetAsideNote, 'time'>, body: Buffer, isOpaque: boolean): string | undefined {
    const { disk, clock, log } = this.volume;
    const file = join(disk.path, this.path);
    try {
      // The line is larger than the body, and costly to make.
      if (this.bytes + body.length > this.maxBytes) throw this.full();
      const line = setAsideLine({ time: new Date(clock.now()).toISOString(), ...note }, body, isOpaque);
      this.using((opened) => this.append(opened, line));
      this.lastFault = '';
      return file;
    } catch (error) {
      const detail = messageOf(error);
      if (detail !== this.lastFault) log.error({ file, detail }, 'refused data cannot be set aside, and is lost');
      this.lastFault = detail;
      return undefined;
    }
  }

  /** Notices that the file was taken away, or that an earlier run left one. */
  measure(): void {
    if (this.volume.disk.list(SET_ASIDE_FOLDER).includes(`${this.name}.jsonl`)) this.using(() => {});
    else this.resize(0);
  }

  private append(file: DiskFile, line: Buffer): void {
    const { volume } = this;
    const size = file.size();
    if (size + line.length > this.maxBytes) throw this.full();
    const last = Buffer.of(NEWLINE);
    if (size > 0) file.read(last, size - 1);
    // A crash may have left half a line, which must not spoil this one.
    file.write(last[0] === NEWLINE ? [line] : [Buffer.of(NEWLINE), line], size);
    if (!volume.isDurable) return;
    file.sync();
    if (size === 0) volume.disk.syncFolder(SET_ASIDE_FOLDER);
  }

  private using(work: (file: DiskFile) => void): void {
    const file = this.volume.disk.open(this.path);
    try {
      work(file);
    } finally {
      this.resize(file.size());
      file.close();
    }
  }

  private resize(bytes: number): void {
    this.volume.bytes += bytes - this.bytes;
    this.bytes = bytes;
  }

  private full(): Error {
    return new Error(`it has reached its limit of ${Math.floor(this.maxBytes)} bytes: replay it, then delete it`);
  }
}
