import type { Clock } from '../base/clock.js';
import { type Log, messageOf } from '../base/log.js';
import { getOrAdd } from '../base/maps.js';
import type { Directory } from './directory.js';
import type { Link } from './link.js';
import { Peer } from './peer.js';
import type { Status } from './protocol.js';
import { Ring } from './ring.js';

/** How long the traces of a node that crashed wait for it to come back with their first spans. */
const CRASH_GRACE_MS = 10_000;

export interface MembersParts {
  readonly name: string;
  readonly instance: string;
  readonly clock: Clock;
  readonly log: Log;
  linkTo(address: string): Link;
  onChange(ring: Ring): void;
}

/** The ring: the nodes that the directory lists and that answer. */
export class Members {
  ring: Ring;
  directory: Directory | undefined;
  /** By address. */
  readonly peers = new Map<string, Peer>();
  private byName = new Map<string, Peer>();
  /** Listed addresses at which this node itself answers. */
  private readonly ownAddresses = new Set<string>();
  private wasListed = false;
  private wantsToLeave = false;
  private changedAt = 0;

  constructor(private readonly parts: MembersParts) {
    this.ring = new Ring([parts.name]);
  }

  /** A node that was never listed counts itself in, as in Refinery. One that is struck off gives up its share. */
  get isLeaving(): boolean {
    return this.wantsToLeave || (this.wasListed && !this.isListed);
  }

  /** A node that is leaving keeps its share only if there is no other to take it. */
  get hasShare(): boolean {
    return this.ring.members.includes(this.parts.name);
  }

  get awaitsFirstAnswer(): boolean {
    return [...this.peers.values()].some(({ status, lastFault }) => !status && !lastFault);
  }

  /** Whether every node routes by this ring, and has handed over what it no longer owns. */
  get isSettled(): boolean {
    const { ring, changedAt } = this;
    return [...this.peers.values()].every(({ isUp, isListed, status, askedAt, crashedAt }) =>
      isUp
        ? status?.settled === ring.digest && askedAt >= changedAt
        : !isListed || this.parts.clock.now() - crashedAt > CRASH_GRACE_MS,
    );
  }

  named(name: string): Peer | undefined {
    return this.byName.get(name);
  }

  leave(): void {
    this.wantsToLeave = true;
    this.update();
  }

  /** For a node that did not answer a parcel. */
  giveUpOn(name: string, error: unknown): void {
    const peer = this.byName.get(name);
    if (peer?.isUp)
      this.parts.log.warn({ peer: name, detail: messageOf(error) }, 'a peer is down; its traces go to the next owner');
    peer?.noteFall();
    this.update();
  }

  /** Takes in the directory's list, and asks each peer, or only those that `only` picks, how it is. */
  async poll(only: (peer: Peer) => boolean = () => true): Promise<void> {
    const { linkTo, clock } = this.parts;
    const listed = new Set(this.directory?.addresses());
    for (const address of listed)
      if (!this.ownAddresses.has(address)) getOrAdd(this.peers, address, () => new Peer(linkTo(address), clock));
    for (const [address, peer] of this.peers) {
      peer.isListed = listed.has(address);
      // One that is struck off is still asked while it hands over.
      if (!peer.isListed && (!peer.isUp || (peer.status?.settled === this.ring.digest && peer.status.isLeaving)))
        this.forget(address, peer);
    }
    this.update();
    await Promise.all(
      [...this.peers]
        .filter(([, peer]) => !peer.isBeingAsked && only(peer))
        .map(([address, peer]) => this.ask(address, peer)),
    );
  }

  private get isListed(): boolean {
    return this.directory?.addresses().some((address) => this.ownAddresses.has(address)) ?? false;
  }

  private async ask(address: string, peer: Peer): Promise<void> {
    const { clock, log, name, instance } = this.parts;
    const askedAt = clock.now();
    peer.isBeingAsked = true;
    try {
      const status = await peer.link.ask<Status>({ topic: 'status', subject: this.ring.digest });
      if (status.instance === instance) {
        this.ownAddresses.add(address);
        this.forget(address, peer);
      } else if (status.name === name)
        throw new Error('it has the same name as this node: give each its own PeerManagement.Identifier');
      else peer.noteAnswer(status, askedAt);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ECONNREFUSED') peer.noteFall();
      else peer.noteMiss();
      const detail = messageOf(error);
      if (!peer.isUp && peer.lastFault !== detail && !peer.status?.isLeaving)
        log.warn({ peer: address, detail }, 'cannot reach a peer');
      if (!peer.isUp) peer.lastFault = detail;
    }
    peer.isBeingAsked = false;
    this.update();
  }

  private forget(address: string, peer: Peer): void {
    this.peers.delete(address);
    this.parts.clock.after(10_000, () => peer.link.close());
  }

  private update(): void {
    const { name, clock, log, onChange } = this.parts;
    this.wasListed ||= this.isListed;
    const serving = [...this.peers.values()].filter((peer) => peer.isServing);
    this.byName = new Map(serving.map((peer) => [(peer.status as Status).name, peer]));
    const names = [...this.byName.keys(), ...(this.isLeaving && serving.length > 0 ? [] : [name])];
    if (names.length === this.ring.members.length && names.every((each) => this.ring.members.includes(each))) return;
    this.ring = new Ring(names);
    this.changedAt = clock.now();
    log.info({ members: this.ring.members.length }, 'the ring has changed');
    onChange(this.ring);
  }
}
