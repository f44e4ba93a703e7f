import { Refusal, type RefusalKind } from '../../base/refusal.js';
import type { Format, Origin } from '../../formats/record.js';

// Calls between nodes are plain HTTP requests. They ask questions, and move spans and verdicts in parcels.

export const PROTOCOL_VERSION = 1;
export const PARCELS_PATH = `/peer/${PROTOCOL_VERSION}/parcels`;
export const ASK_PATH = `/peer/${PROTOCOL_VERSION}/ask`;

/** How a parcel has come this far. */
export interface Passage {
  /** How many nodes have passed it on. */
  readonly hops: number;
  /** Nodes that an earlier hop found dead or leaving. */
  readonly avoid: readonly string[];
  /** Tells one hand-over from another, since a trace that moves twice may come as the same bytes. */
  readonly move?: string | undefined;
}

/** What goes with a parcel of records. */
export interface SpansNote extends Passage {
  readonly kind: 'spans';
  readonly format: Format;
  readonly origin: Origin;
  /** In a hand-over, the digest of the ring that made the receiver the owner. */
  readonly ring?: string | undefined;
}

export interface VerdictsNote {
  readonly kind: 'verdicts';
  readonly hops: number;
  readonly ring?: string | undefined;
}

export type Note = SpansNote | VerdictsNote;

/** While rings disagree, a parcel stops after this many hops, unless that node is leaving. Hand-over sorts it out. */
export const MAX_HOPS = 2;

export const RING_CHANGED = 'the ring has changed; hand over by the new one';

export interface Parcel {
  readonly note: Note;
  readonly bytes: Buffer;
}

/** Null for a parcel that was taken. */
export type ParcelResult = { readonly kind: RefusalKind; readonly message: string } | null;

export interface Status {
  readonly name: string;
  /** Differs for each start. */
  readonly instance: string;
  readonly isLeaving: boolean;
  /** The digest of the ring that it routes by, and of the last for which it has handed over everything. */
  readonly ring: string;
  readonly settled: string;
  readonly stress: number;
  /** Absent on a node of a release without links. */
  readonly links?: {
    /** How many of its workers judge, and the indexes of all that may hold spans. */
    readonly workers: number;
    readonly processes: readonly number[];
    readonly isStopping: boolean;
    /** Whether it is waiting for a holder that has fallen silent. */
    readonly isWaiting: boolean;
  };
}

export interface Question {
  readonly topic: string;
  readonly subject?: string;
  /** Asked by another worker of the same node, of this worker alone. */
  readonly isLocal?: boolean;
  /** The query token, which an unguarded port wants for all but `status`. */
  readonly token?: string | undefined;
}

/** The parcels' bytes, then their notes and lengths as JSON, then the length of that. */
export function packParcels(parcels: readonly Parcel[]): Buffer[] {
  const trailer = Buffer.from(`${JSON.stringify(parcels.map(({ note, bytes }) => [note, bytes.length]))}\0\0\0\0`);
  trailer.writeUInt32BE(trailer.length - 4, trailer.length - 4);
  return [...parcels.map(({ bytes }) => bytes), trailer];
}

export function unpackParcels(body: Buffer): Parcel[] {
  try {
    const end = body.length - 4 - body.readUInt32BE(body.length - 4);
    const notes: [Note, number][] = JSON.parse(body.toString('utf8', end, body.length - 4));
    let at = 0;
    const parcels = notes.map(([note, length]) => {
      at += length;
      return { note, bytes: body.subarray(at - length, at) };
    });
    if (at === end && notes.every(([note, length]) => length >= 0 && isNote(note))) return parcels;
  } catch {}
  throw new Refusal('malformed', 'the body is not a list of parcels');
}

function isNote(note: Note): boolean {
  if (![0, 1, MAX_HOPS].includes(note.hops)) return false;
  if (note.kind === 'verdicts') return true;
  const { key, dataset, target, userAgent, headers } = note.origin;
  const texts = [key, dataset, target, userAgent, ...Object.values(headers), ...note.avoid];
  return (
    note.kind === 'spans' &&
    ['traces', 'logs', 'events'].includes(note.format) &&
    texts.every((text) => typeof text === 'string')
  );
}
