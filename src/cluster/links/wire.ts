import type { Duplex } from 'node:stream';

/** Frames, in order, between two processes. */
export interface Wire {
  /** Starts reading. `onClose` is called once, and never from within another call. */
  listen(onFrame: (frame: Buffer) => void, onClose: () => void): void;
  /** The frame may be reused once this returns. */
  send(frame: Buffer): void;
  /** Closes once all that was sent has gone. */
  end(): void;
  abort(): void;
}

const HEADER_BYTES = 4;
const MAX_FRAME_BYTES = 2 ** 29;

/** Sends each frame behind its length. */
export function socketWire(socket: Duplex): Wire {
  socket.on('error', () => {});
  return {
    listen(onFrame, onClose) {
      let pieces: Buffer[] = [];
      let [length, needed] = [0, HEADER_BYTES];
      socket.on('data', (piece: Buffer) => {
        pieces.push(piece);
        length += piece.length;
        if (length < needed) return;
        let rest = pieces.length === 1 ? piece : Buffer.concat(pieces);
        for (; ; rest = rest.subarray(needed)) {
          needed = HEADER_BYTES + (rest.length < HEADER_BYTES ? 0 : rest.readUInt32BE(0));
          if (needed > MAX_FRAME_BYTES) socket.destroy();
          if (rest.length < needed || socket.destroyed) break;
          onFrame(rest.subarray(HEADER_BYTES, needed));
        }
        [pieces, length] = [rest.length > 0 ? [rest] : [], rest.length];
      });
      if (socket.destroyed) queueMicrotask(onClose);
      else socket.once('end', () => socket.destroy()).once('close', onClose);
    },
    send(frame) {
      const framed = Buffer.allocUnsafe(HEADER_BYTES + frame.length);
      framed.writeUInt32BE(frame.length);
      framed.set(frame, HEADER_BYTES);
      socket.write(framed);
    },
    end: () => void socket.end(),
    abort: () => void socket.destroy(),
  };
}
