import { join } from 'node:path';
import type { Clock } from '../base/clock.js';
import { type Log, messageOf } from '../base/log.js';
import type { Disk } from './disk.js';

export interface StorageSettings {
  readonly MaxSize: number;
  readonly Sync: 'interval' | 'always';
}

/** Requests are refused at this share of `MaxSize`. The rest is for what they turn into on their way out. */
const ADMISSION_SHARE = 0.85;
const FAULT_LOG_INTERVAL_MS = 10_000;

/** The storage folder, and the account of what the logs in it take. */
export class Volume {
  bytes = 0;
  damagedSegments = 0;
  tornTails = 0;
  unreadableFrames = 0;
  strandedBytes = 0;
  writeErrors = 0;
  private shortOfRoomAt = Number.NEGATIVE_INFINITY;
  private faultLoggedAt = Number.NEGATIVE_INFINITY;

  constructor(
    readonly disk: Disk,
    readonly settings: StorageSettings,
    readonly clock: Clock,
    readonly log: Log,
  ) {}

  get isDurable(): boolean {
    return this.settings.Sync === 'always';
  }

  get segmentBytes(): number {
    return Math.min(16 * 2 ** 20, this.settings.MaxSize / 64);
  }

  /** Whether something did not fit just now, so that space is worth more than saved work. */
  get isShortOfRoom(): boolean {
    return this.clock.now() - this.shortOfRoomAt < 2000;
  }

  canEverHold(bytes: number): boolean {
    return bytes <= (this.settings.MaxSize * ADMISSION_SHARE) / 2;
  }

  hasRoomFor(bytes: number, purpose: 'request' | 'output'): boolean {
    const fits = this.bytes + bytes <= this.settings.MaxSize * (purpose === 'request' ? ADMISSION_SHARE : 1);
    if (!fits) this.shortOfRoomAt = this.clock.now();
    return fits;
  }

  /** Runs work that writes. Returns whether it succeeded. */
  attempt(work: () => void): boolean {
    try {
      work();
      return true;
    } catch (error) {
      this.noteFault(error);
      return false;
    }
  }

  /** For a frame whose checksum holds, but whose content cannot be used. `file` is where a copy of it is. */
  noteUnreadable(segment: string, detail: string, file: string | undefined): void {
    this.unreadableFrames++;
    this.log.error(
      { segment: join(this.disk.path, segment), detail, file },
      'a stored frame cannot be replayed, and is left out',
    );
  }

  noteFault(error: unknown): void {
    const now = this.clock.now();
    this.writeErrors++;
    this.shortOfRoomAt = now;
    if (now - this.faultLoggedAt < FAULT_LOG_INTERVAL_MS) return;
    this.faultLoggedAt = now;
    this.log.error(
      { path: this.disk.path, detail: messageOf(error) },
      'cannot write to storage; requests are refused until it can',
    );
  }
}
