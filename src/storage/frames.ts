import { crc32 } from 'node:zlib';

// A segment is a run of frames: marker, payload length, checksum, type, payload. docs/reliability.md has the format.

export const FRAME_HEADER_BYTES = 13;
const MARKER = Buffer.from('\xf7trc', 'latin1');

export interface Frame {
  readonly type: number;
  readonly payload: Buffer;
  /** Where the payload starts in the file. */
  readonly at: number;
}

/** The checksum starts from the frame's offset, so that a frame inside a span's bytes cannot pass for a real one. */
export function frameHeader(type: number, pieces: readonly Uint8Array[], offset: number): Buffer {
  const header = Buffer.allocUnsafe(FRAME_HEADER_BYTES);
  header.set(MARKER);
  header[12] = type;
  let length = 0;
  let checksum = crc32(header.subarray(12), offset >>> 0);
  for (const piece of pieces) {
    length += piece.length;
    if (piece.length > 0) checksum = crc32(piece, checksum);
  }
  header.writeUInt32BE(length, 4);
  header.writeUInt32BE(checksum, 8);
  return header;
}

export interface SegmentContents {
  readonly frames: Frame[];
  /** Where the last sound frame ends. */
  readonly end: number;
  /** Whether bytes were changed. A last frame that was only cut short is not damage. */
  readonly isDamaged: boolean;
  /** The type of that frame, if enough of it is there. */
  readonly tornType: number | undefined;
}

/** Reads every sound frame, stepping over whatever lies between them. */
export function readFrames(bytes: Buffer): SegmentContents {
  const frames: Frame[] = [];
  let end = 0;
  let isDamaged = false;
  for (let offset = bytes.indexOf(MARKER); offset >= 0; ) {
    const frame = frameAt(bytes, offset);
    if (frame) {
      isDamaged ||= offset !== end;
      frames.push(frame);
      end = frame.at + frame.payload.length;
    }
    offset = bytes.indexOf(MARKER, frame ? end : offset + 1);
  }
  return {
    frames,
    end,
    isDamaged: isDamaged || !isTorn(bytes.subarray(end)),
    tornType: bytes[end] === MARKER[0] ? bytes[end + FRAME_HEADER_BYTES - 1] : undefined,
  };
}

function frameAt(bytes: Buffer, offset: number): Frame | undefined {
  const at = offset + FRAME_HEADER_BYTES;
  if (at > bytes.length) return undefined;
  const end = at + bytes.readUInt32BE(offset + 4);
  if (end > bytes.length || crc32(bytes.subarray(at - 1, end), offset >>> 0) !== bytes.readUInt32BE(offset + 8))
    return undefined;
  return { type: bytes[at - 1], payload: bytes.subarray(at, end), at };
}

/** What a crash leaves: the start of a frame, or after a power loss, zeros. */
function isTorn(tail: Buffer): boolean {
  if (tail.length < FRAME_HEADER_BYTES || tail.every((byte) => byte === 0)) return true;
  return tail.subarray(0, MARKER.length).equals(MARKER) && FRAME_HEADER_BYTES + tail.readUInt32BE(4) > tail.length;
}

/** Most payloads are a note in JSON and then bytes. */
export function notePiece(note: unknown): Buffer {
  const piece = Buffer.from(`\0\0\0\0${JSON.stringify(note)}`);
  piece.writeUInt32BE(piece.length - 4);
  return piece;
}

export function splitNote<Note>(payload: Buffer): { note: Note; rest: Buffer } {
  const end = 4 + payload.readUInt32BE(0);
  return { note: JSON.parse(payload.toString('utf8', 4, end)), rest: payload.subarray(end) };
}
