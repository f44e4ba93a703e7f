import type { ExportAccount } from './account.js';
import type { Batch, LossCause, Success } from './batch.js';
import type { ExportQueue, Part, Usage } from './queue.js';
import type { Shipment } from './shipment.js';
import { countEntries, pickEntries } from './split.js';

/** Keeps refused records, so that they can be sent again by hand. */
export interface SetAsideStore {
  /** Returns the file that it wrote to, or undefined if it could not. */
  write(batch: Batch, reason: string, isOpaque?: boolean): string | undefined;
}

/** Everything that changes what a shipment holds. It keeps the queue, the disk and the account in step. */
export class Ledger {
  setAsideStore: SetAsideStore | undefined;

  constructor(
    private readonly queue: ExportQueue,
    private readonly account: ExportAccount,
  ) {}

  /** The shipment's batch, valid until `close`. Parts that cannot be read are counted and left out. */
  open(shipment: Shipment, share: Usage): { batch: Batch; close(): void } {
    shipment.parts = this.queue.merge(shipment.parts, share);
    const opened = this.queue.open(shipment.parts);
    for (const part of shipment.parts.length > 1 ? shipment.parts : []) this.queue.unload(part, share);
    for (const part of opened.damaged) {
      this.account.lose('damaged', part.records, 'a stored batch cannot be read');
      this.queue.finish(part, share);
    }
    if (opened.damaged.length > 0) shipment.parts = shipment.parts.filter((part) => !opened.damaged.includes(part));
    return opened;
  }

  /** Books a batch that the backend took, and returns what it asked to have again. */
  deliver(shipment: Shipment, batch: Batch, outcome: Success, share: Usage): Shipment | undefined {
    const { account } = this;
    const { refusedAt, retryAt, detail = '' } = outcome;
    const pick = (entries?: ReadonlySet<number>) =>
      entries?.size ? pickEntries(batch, (entry) => entries.has(entry)) : undefined;
    const counted = Math.min(outcome.rejected ?? 0, batch.records);
    // OTLP only counts what it rejects. Which records those are is known only if it is all of them.
    const refused = counted > 0 && counted === batch.records ? batch : pick(refusedAt);
    const again = pick(retryAt);
    if (refused) this.refuse(refused, 'rejected', detail);
    else if (counted > 0) account.lose('rejected', counted, detail);
    else if (detail && !again) account.warn(detail);
    account.batches++;
    account.exported += batch.records - (refused?.records ?? counted) - (again?.records ?? 0);
    account.entriesSent += batch.entries - (refused?.entries ?? counted) - (again?.entries ?? 0);
    if (!refused) account.entriesRefused += counted;
    if (again) return shipment.piece(this.queue.replace(shipment.parts, [again], share));
    this.finish(shipment.parts, share);
    return undefined;
  }

  /** Counts refused records as lost, and keeps a copy if there is a place for one. */
  refuse(batch: Batch, cause: LossCause, detail: string): void {
    this.account.entriesRefused += batch.entries;
    this.account.lose(cause, batch.records, detail, this.setAsideStore?.write(batch, detail));
  }

  setAside(shipment: Shipment, cause: LossCause, detail: string, share: Usage): void {
    const { batch, close } = this.open(shipment, share);
    if (shipment.parts.length > 0) this.refuse(batch, cause, detail);
    close();
    this.finish(shipment.parts, share);
  }

  /** Sets a part aside without looking into it. */
  quarantine(part: Part, share: Usage): void {
    const detail = 'the process crashed repeatedly while sending it';
    const { batch, damaged, close } = this.queue.open([part]);
    this.account.lose(
      'damaged',
      part.records,
      detail,
      damaged.length > 0 ? undefined : this.setAsideStore?.write(batch, detail, true),
    );
    close();
    this.queue.finish(part, share);
  }

  drop({ parts }: Shipment, cause: LossCause, detail: string, share: Usage): void {
    this.account.lose(cause, recordsOf(parts), detail);
    this.finish(parts, share);
  }

  skip({ parts }: Shipment, share: Usage): void {
    this.account.skipped += recordsOf(parts);
    this.finish(parts, share);
  }

  /** Cuts a shipment into even pieces, or into one record and the rest. One that cannot be cut comes back whole. */
  divide(shipment: Shipment, pieces: number | 'one-record', share: Usage): Shipment[] {
    if (!shipment.isDivisible) return [shipment];
    const opened = this.queue.open(shipment.parts);
    let batches: Batch[] = [];
    try {
      if (opened.damaged.length === 0) batches = cut(opened.batch, pieces);
    } catch {
      // Its parts can still be told apart, and one that is left alone is sent, or set aside, as it is.
    }
    opened.close();
    if (batches.length > 1)
      return this.queue.replace(shipment.parts, batches, share).map((part) => shipment.piece([part]));
    const [first, ...others] = shipment.parts;
    if (others.length > 0) return [shipment.piece([first]), shipment.piece(others)];
    shipment.isDivisible = false;
    return [shipment];
  }

  private finish(parts: readonly Part[], share: Usage): void {
    for (const part of parts) this.queue.finish(part, share);
  }
}

const recordsOf = (parts: readonly Part[]) => parts.reduce((total, { records }) => total + records, 0);

function cut(batch: Batch, pieces: number | 'one-record'): Batch[] {
  const entries = countEntries(batch);
  const count = Math.min(entries, pieces === 'one-record' ? 2 : pieces);
  // By chance, since bad records tend to lie side by side.
  const lone = Math.floor(Math.random() * entries);
  const pieceOf = (entry: number) =>
    pieces === 'one-record' ? Number(entry !== lone) : Math.floor((entry * count) / entries);
  return Array.from({ length: count }, (_, piece) => pickEntries(batch, (entry) => pieceOf(entry) === piece));
}
