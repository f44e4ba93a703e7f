import type { Clock } from '../../base/clock.js';
import { type Log, messageOf } from '../../base/log.js';
import { getOrAdd } from '../../base/maps.js';
import type { PeerClient } from '../calls/peer-client.js';
import type { Status } from '../calls/protocol.js';
import type { Directory } from './directory.js';
import { Peer } from './peer.js';
import { Ring } from './ring.js';

export interface MembersParts {
  readonly name: string;
  readonly instance: string;
  readonly clock: Clock;
  readonly log: Log;
  clientOf(address: string): PeerClient;
  /** Told whenever something may have changed. */
  onUpdate(): void;
}

/** The ring: the nodes that the directory lists and that answer. */
export class Members {
  ring: Ring;
  changedAt = 0;
  directory: Directory | undefined;
  /** Whether this node is shutting down. */
  isStopping = false;
  /** By address. */
  readonly peers = new Map<string, Peer>();
  private byName = new Map<string, Peer>();
  /** Listed addresses at which this node itself answers. */
  private readonly ownAddresses = new Set<string>();
  private wasListed = false;
  private hasPolled = false;

  constructor(private readonly parts: MembersParts) {
    this.ring = new Ring([parts.name]);
  }

  /** A node that was never listed counts itself in, as in Refinery. One that is struck off gives up its share. */
  get isLeaving(): boolean {
    return this.isStopping || (this.wasListed && !this.isListed);
  }

  get awaitsFirstAnswer(): boolean {
    return [...this.peers.values()].some(({ status, lastFault }) => !status && !lastFault);
  }

  /** Whether every other member last said that it has this ring. */
  get agreeOnRing(): boolean {
    return [...this.byName.values()].every(({ status }) => status?.ring === this.ring.digest);
  }

  named(name: string): Peer | undefined {
    return this.byName.get(name);
  }

  leave(): void {
    this.isStopping = true;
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
    const { clientOf, clock } = this.parts;
    const listed = new Set(this.directory?.addresses());
    for (const address of listed)
      if (!this.ownAddresses.has(address))
        getOrAdd(this.peers, address, () => new Peer(clientOf(address), !this.hasPolled, clock));
    this.hasPolled ||= listed.size > 0;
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
      const status = await peer.client.ask<Status>({ topic: 'status', subject: this.ring.digest });
      if (status.instance === instance) {
        this.ownAddresses.add(address);
        this.forget(address, peer);
      } else if (status.name === name)
        throw new Error('it has the same name as this node: give each its own PeerManagement.Identifier');
      else peer.noteAnswer(status, askedAt);
    } catch (error) {
      peer.isRefusing = (error as NodeJS.ErrnoException).code === 'ECONNREFUSED';
      if (peer.isRefusing) peer.noteFall();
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
    this.parts.clock.after(10_000, () => peer.client.close());
  }

  /** The peers that own traces. When all nodes stop at once, they keep their shares and finish together. */
  private owners(): Peer[] {
    const up = [...this.peers.values()].filter(({ isUp }) => isUp);
    const hasReleased = up.some(({ status }) => !status?.links);
    const serving = up.filter((peer) => peer.isServing && !(hasReleased && peer.isFlapping));
    return serving.length > 0 || !this.isStopping ? serving : up.filter(({ status }) => status?.links?.isStopping);
  }

  private update(): void {
    const { name, clock, log, onUpdate } = this.parts;
    this.wasListed ||= this.isListed;
    const owners = this.owners();
    this.byName = new Map(owners.map((peer) => [(peer.status as Status).name, peer]));
    // A node that is leaving keeps its share only if there is no other to take it.
    const hasShare = !this.isLeaving || !owners.some(({ isServing }) => isServing);
    const names = [...this.byName.keys(), ...(hasShare ? [name] : [])];
    const known = new Set(this.ring.members);
    if (names.length !== known.size || !names.every((each) => known.has(each))) {
      this.ring = new Ring(names);
      this.changedAt = clock.now();
      log.info({ members: names.length }, 'the ring has changed');
    }
    onUpdate();
  }
}
