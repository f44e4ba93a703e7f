import { getOrAdd } from '../../base/maps.js';
import type { Envelope, Layer } from './envelope.js';
import { ENVELOPE_CHILD, RESOURCE_GROUP } from './tags.js';
import { type ProtoWriter, varintSize } from './wire.js';

/** A tag and the longest length. */
const HEADER_BYTES = 6;

interface ScopeGroup {
  /** Pairs of start and end in the staging buffer. */
  readonly ranges: number[];
  bytes: number;
}

/** Gathers spans or log records that lie in a staging buffer, and writes them as one request, each under its envelope. */
export class RequestBuilder {
  records = 0;
  /** No less than the size of the request. */
  sizeBound = 0;
  private readonly resources = new Map<Layer, Map<Layer, ScopeGroup>>();
  private lastEnvelope: Envelope | undefined;
  private lastGroup: ScopeGroup | undefined;

  /** The most that adding a record of `bytes` can add to the request. */
  growthBound({ resource, scope }: Envelope, bytes: number): number {
    const scopes = this.resources.get(resource);
    const resourceBytes = scopes ? 0 : resource.bytes.length + HEADER_BYTES;
    return bytes + resourceBytes + (scopes?.has(scope) ? 0 : scope.bytes.length + HEADER_BYTES);
  }

  /** Whether a record of this envelope would be written after all that were added before it. */
  keepsOrder(envelope: Envelope): boolean {
    const scopes = this.resources.get(envelope.resource);
    return (
      envelope === this.lastEnvelope ||
      !scopes ||
      (envelope.resource === this.lastEnvelope?.resource && !scopes.has(envelope.scope))
    );
  }

  /** The range holds a whole field: tag, length and record. */
  add(envelope: Envelope, start: number, end: number): void {
    let group = this.lastGroup;
    if (envelope !== this.lastEnvelope || !group) {
      this.sizeBound += this.growthBound(envelope, 0);
      const scopes = getOrAdd(this.resources, envelope.resource, () => new Map<Layer, ScopeGroup>());
      group = getOrAdd(scopes, envelope.scope, () => ({ ranges: [], bytes: envelope.scope.bytes.length }));
      this.lastEnvelope = envelope;
      this.lastGroup = group;
    }
    const { ranges } = group;
    if (ranges[ranges.length - 1] === start) ranges[ranges.length - 1] = end;
    else ranges.push(start, end);
    group.bytes += end - start;
    this.sizeBound += end - start;
    this.records++;
  }

  write(staging: Buffer, out: ProtoWriter): void {
    for (const [resource, scopes] of this.resources) {
      let bytes = resource.bytes.length;
      for (const group of scopes.values()) bytes += 1 + varintSize(group.bytes) + group.bytes;
      out.byte(RESOURCE_GROUP);
      out.varint(bytes);
      out.bytes(resource.output);
      for (const [scope, { ranges, bytes: groupBytes }] of scopes) {
        out.byte(ENVELOPE_CHILD);
        out.varint(groupBytes);
        out.bytes(scope.output);
        for (let at = 0; at < ranges.length; at += 2) out.range(staging, ranges[at], ranges[at + 1]);
      }
    }
  }
}
