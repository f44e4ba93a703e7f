import { snappyCompress } from 'hysnappy';

export const snappyBlock = (bytes) => Buffer.from(snappyCompress(bytes));

function maskedChecksum(bytes) {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (-(crc & 1) & 0x82f63b78);
  }
  return (((~crc >>> 15) | (~crc << 17)) + 0xa282ead8) >>> 0;
}

/** The stream format, with compressed and plain chunks in turn, and padding after each. */
export function snappyStream(bytes) {
  const pieces = [Buffer.from('\xff\x06\x00\x00sNaPpY', 'latin1')];
  for (let at = 0, type = 0; at < bytes.length; at += 65_536, type ^= 1) {
    const plain = bytes.subarray(at, at + 65_536);
    const data = type === 0 ? snappyBlock(plain) : plain;
    const header = Buffer.alloc(8, type);
    header.writeUIntLE(data.length + 4, 1, 3);
    header.writeUInt32LE(maskedChecksum(plain), 4);
    pieces.push(header, data, Buffer.of(0xfe, 1, 0, 0, 0));
  }
  return Buffer.concat(pieces);
}
