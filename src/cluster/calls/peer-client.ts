import type { HttpClient } from '../../base/http-client.js';
import { getOrAdd } from '../../base/maps.js';
import { Refusal } from '../../base/refusal.js';
import type { Wire } from '../links/wire.js';
import {
  ASK_PATH,
  PARCELS_PATH,
  type Parcel,
  type ParcelResult,
  PROTOCOL_VERSION,
  packParcels,
  type Question,
} from './protocol.js';

const MAX_BATCH_BYTES = 4 * 2 ** 20;
const REQUESTS_PER_LANE = 2;
const ASK_TIMEOUT_MS = 2000;
/** A peer may itself be waiting for another, so an earlier hop waits longer. */
const timeoutMsAt = (hops: number) => 9000 - 2000 * hops;

interface Waiting extends Parcel {
  settle(error?: unknown): void;
}

/**
 * The way to one peer or worker. A parcel goes at once if the line is free, and otherwise in one request
 * with all that gathered meanwhile, so batching costs no delay.
 */
export class PeerClient {
  /** By hop count. In one lane, two nodes that pass parcels back to each other could each wait for the other. */
  private readonly lanes = new Map<number, { waiting: Waiting[]; requests: number }>();
  /** Made at first use, so that an address or TLS files that are unfit fail a request and nothing else. */
  private client: HttpClient | undefined;

  /** `dial` opens a link to one of the peer's workers. */
  constructor(
    private readonly connect: () => HttpClient,
    readonly dial: (worker: number) => Promise<Wire>,
  ) {}

  /**
   * Resolves when the peer owns the parcels, which have the same hop count and set out together. Rejects with its
   * `Refusal`, or with another error if it gave no answer.
   */
  send(parcels: readonly Parcel[]): Promise<unknown> {
    const { hops } = parcels[0].note;
    const lane = getOrAdd(this.lanes, hops, () => ({ waiting: [], requests: 0 }));
    const taken = parcels.map(
      (parcel) =>
        new Promise<void>((resolve, reject) => {
          lane.waiting.push({ ...parcel, settle: (error) => (error ? reject(error) : resolve()) });
        }),
    );
    if (lane.requests < REQUESTS_PER_LANE) void this.work(lane, hops);
    return Promise.all(taken);
  }

  async ask<Answer>(question: Question, timeoutMs = ASK_TIMEOUT_MS): Promise<Answer> {
    return this.post(ASK_PATH, [Buffer.from(JSON.stringify(question))], timeoutMs);
  }

  /** Fails everything in flight or waiting, for a peer that has been given up on. */
  abort(): void {
    void this.close();
    for (const { waiting } of this.lanes.values())
      for (const { settle } of waiting.splice(0)) settle(new Error('the peer is down'));
  }

  async close(): Promise<void> {
    const { client } = this;
    this.client = undefined;
    await client?.close();
  }

  private async work(lane: { waiting: Waiting[]; requests: number }, hops: number): Promise<void> {
    lane.requests++;
    while (lane.waiting.length > 0) {
      let count = 1;
      for (let bytes = lane.waiting[0].bytes.length; count < lane.waiting.length; count++) {
        bytes += lane.waiting[count].bytes.length;
        if (bytes > MAX_BATCH_BYTES) break;
      }
      const batch = lane.waiting.splice(0, count);
      try {
        const results = await this.post<ParcelResult[]>(PARCELS_PATH, packParcels(batch), timeoutMsAt(hops));
        for (const [index, { settle }] of batch.entries()) {
          const result = results[index];
          settle(result && new Refusal(result.kind, result.message));
        }
      } catch (error) {
        for (const { settle } of batch) settle(error);
      }
    }
    lane.requests--;
  }

  private async post<Answer>(path: string, pieces: Buffer[], timeoutMs: number): Promise<Answer> {
    this.client ??= this.connect();
    const { client } = this;
    const attempt = () => client.request('POST', path, {}, pieces, { timeoutMs });
    // A kept-alive connection may have just been closed. The peer knows a parcel that it has seen.
    const { status, body } = await attempt().catch((error) =>
      ['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE'].includes(error.code) ? attempt() : Promise.reject(error),
    );
    if (status === 200) return JSON.parse(body.toString());
    if (status === 503 || status === 413)
      throw new Refusal(status === 503 ? 'unavailable' : 'too-large', JSON.parse(body.toString()).error);
    const mend =
      status === 401
        ? 'its PeerManagement.Secret differs'
        : `it does not speak version ${PROTOCOL_VERSION} of the peer protocol`;
    throw new Error(`HTTP ${status}: ${mend}`);
  }
}
