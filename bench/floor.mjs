// The least that a Node sampler could cost: a bare server that inflates each request and finds its trace ids.
import { createServer } from 'node:http';
import { gunzipSync } from 'node:zlib';

/** The number of the field to enter at each level: request, resource, scope, span. */
const PATH = [1, 2, 2, 1];
let at = 0;
let checksum = 0;

function varint(bytes) {
  let value = 0;
  for (let scale = 1; ; scale *= 128) {
    const byte = bytes[at++];
    value += (byte & 0x7f) * scale;
    if (!(byte >= 0x80)) return value;
  }
}

function walk(bytes, end, level) {
  while (at < end) {
    const tag = varint(bytes);
    const length = (tag & 7) === 1 ? 8 : (tag & 7) === 5 ? 4 : varint(bytes) * Math.sign(tag & 7);
    const next = at + length;
    if (tag >> 3 === PATH[level] && level < 3) walk(bytes, next, level + 1);
    else if (tag >> 3 === PATH[level]) checksum ^= bytes.readInt32LE(at);
    at = next;
  }
}

createServer((request, response) => {
  const pieces = [];
  request.on('data', (piece) => pieces.push(piece));
  request.on('end', () => {
    const body = Buffer.concat(pieces);
    const bytes = request.headers['content-encoding']
      ? gunzipSync(body, { chunkSize: body.readUInt32LE(body.length - 4) + 64 })
      : body;
    at = 0;
    walk(bytes, bytes.length, 0);
    response.setHeader('x-checksum', checksum).end();
  });
}).listen(Number(process.argv[2]), '127.0.0.1');
