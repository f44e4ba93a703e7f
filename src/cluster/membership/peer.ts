import type { Clock } from '../../base/clock.js';
import type { PeerClient } from '../calls/peer-client.js';
import type { Status } from '../calls/protocol.js';

/** Falls within this time count toward the wait before a peer is taken back. */
const FLAP_MEMORY_MS = 120_000;
const FIRST_DAMPING_MS = 4000;
const MAX_DAMPING_MS = 60_000;

/** What this node knows of one address, from asking it. Nothing is taken from hearsay. */
export class Peer {
  /** Its last answer. It stays while the peer is down. */
  status: Status | undefined;
  isUp = false;
  /** When it last came up, or turned out to have restarted. */
  upSince = 0;
  /** Whether the last attempt found its port closed. */
  isRefusing = false;
  /** When its last answer was asked for. */
  askedAt = Number.NEGATIVE_INFINITY;
  isListed = true;
  isBeingAsked = false;
  lastFault = '';
  private misses = 0;
  private falls: number[] = [];

  constructor(
    readonly client: PeerClient,
    /** Whether it was on the first list that this node saw. */
    readonly isFounding: boolean,
    private readonly clock: Clock,
  ) {}

  /** Whether it offers to own traces. */
  get isServing(): boolean {
    return this.isUp && this.isListed && !this.status?.isLeaving;
  }

  /** Whether it has fallen so often that it should first stay up for a while, where each change of the ring moves spans. */
  get isFlapping(): boolean {
    const dampingMs =
      this.falls.length < 2 ? 0 : Math.min(FIRST_DAMPING_MS * 2 ** (this.falls.length - 2), MAX_DAMPING_MS);
    return this.clock.now() - this.upSince < dampingMs;
  }

  noteAnswer(status: Status, askedAt: number): void {
    if (!this.isUp || status.instance !== this.status?.instance) this.upSince = this.clock.now();
    this.status = status;
    this.askedAt = askedAt;
    this.isUp = true;
    this.misses = 0;
    this.lastFault = '';
  }

  /** One slow answer is not yet a fall. */
  noteMiss(): void {
    if (++this.misses >= 2) this.noteFall();
  }

  noteFall(): void {
    if (!this.isUp) return;
    const now = this.clock.now();
    this.isUp = false;
    this.client.abort();
    if (this.status?.isLeaving) return;
    this.falls = [...this.falls.filter((at) => now - at < FLAP_MEMORY_MS), now];
  }
}
