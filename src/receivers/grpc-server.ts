import {
  createSecureServer,
  createServer,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Pooled } from '../base/buffer-pool.js';
import { MAX_DELAY_MS } from '../base/clock.js';
import { Refusal } from '../base/refusal.js';
import type { Config } from '../config/config-schema.js';
import { encodeStatus } from '../formats/otlp/replies.js';
import { type BodyReader, compressionOf } from './body.js';
import type { ReceiverContext } from './context.js';
import { bind, closeWithin, type Listener, MAX_HEADER_BYTES, secureServer } from './listener.js';
import { noteRefusal, RETRY_AFTER_SECONDS, STATUSES } from './refusals.js';

// gRPC on node:http2. A call is a message behind a five-byte prefix, and an answer is the same with trailers.

const PREFIX_BYTES = 5;
const UNIMPLEMENTED = 12;
/** As many as Node takes over HTTP/1. */
const MAX_HEADERS = 2000;
/** Large enough that a usual request never waits for a window update. */
const WINDOW_BYTES = 8 * 2 ** 20;
const REPLY_HEADERS = {
  ':status': 200,
  'content-type': 'application/grpc',
  'grpc-accept-encoding': 'identity,gzip,zstd,deflate,snappy',
};

export class GrpcCall {
  private isEvicted = false;

  constructor(
    readonly stream: ServerHttp2Stream,
    readonly headers: IncomingHttpHeaders,
    private readonly timeoutMs: number,
  ) {}

  /** The call's one message, inflated. */
  async read(bodies: BodyReader, maxBytes: number): Promise<Pooled> {
    const compression = compressionOf(this.headers['grpc-encoding']);
    let isCompressed = false;
    const lengthOf = (prefix: Buffer) => {
      isCompressed = prefix[0] !== 0;
      if (prefix[0] > Number(compression !== 'none'))
        throw new Refusal('malformed', 'the message is flagged as compressed, but grpc-encoding names no compression');
      return prefix.readUInt32BE(1);
    };
    const timer = setTimeout(() => {
      this.fail(STATUSES['too-slow'].grpc, 'the message took longer than Network.RequestTimeout');
      this.stream.destroy();
    }, this.timeoutMs);
    const onEvict = () => {
      this.isEvicted = true;
    };
    try {
      const body = await bodies.read(this.stream, { maxBytes, prefix: { bytes: PREFIX_BYTES, lengthOf }, onEvict });
      return isCompressed ? bodies.inflate(body, compression, maxBytes) : body;
    } finally {
      clearTimeout(timer);
    }
  }

  write(message: Uint8Array): void {
    const { stream } = this;
    if (stream.destroyed || stream.closed) return;
    if (!stream.headersSent) {
      stream.respond(REPLY_HEADERS, { waitForTrailers: true });
      stream.once('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }));
    }
    const frame = Buffer.alloc(PREFIX_BYTES + message.length);
    frame.writeUInt32BE(message.length, 1);
    frame.set(message, PREFIX_BYTES);
    stream.write(frame);
  }

  reply(message: Uint8Array): void {
    this.write(message);
    this.stream.end();
  }

  fail(code: number, message: string, retryAfterSeconds?: number): void {
    const { stream } = this;
    if (stream.destroyed || stream.closed || stream.headersSent) return;
    const details = Buffer.from(encodeStatus(code, message, retryAfterSeconds)).toString('base64');
    const status = { 'grpc-status': code, 'grpc-message': encodeURI(message), 'grpc-status-details-bin': details };
    stream.respond({ ...REPLY_HEADERS, ...status }, { endStream: true });
    drain(stream, this.isEvicted ? 0 : this.timeoutMs);
  }
}

/** Discards the rest of a request that has been answered, and closes its stream if that has not ended in time. */
function drain(stream: ServerHttp2Stream, timeoutMs: number): void {
  const timer = setTimeout(() => stream.close(), timeoutMs).unref();
  stream.once('close', () => clearTimeout(timer)).resume();
}

export type GrpcMethods = ReadonlyMap<string, (call: GrpcCall) => Promise<void>>;

export async function listenGrpc(
  address: string,
  methods: GrpcMethods,
  context: ReceiverContext,
  maxCalls: number,
): Promise<Listener> {
  const { tally, log, config } = context;
  const { TLS } = config().GRPCServerParameters;
  const options = {
    maxSessionMemory: 256,
    maxHeaderListPairs: MAX_HEADERS,
    settings: {
      initialWindowSize: WINDOW_BYTES,
      maxFrameSize: 2 ** 20,
      maxConcurrentStreams: 1000,
      maxHeaderListSize: MAX_HEADER_BYTES,
    },
  };
  const server = TLS
    ? secureServer(TLS, log, (tls) => createSecureServer({ ...tls, ...options }))
    : createServer(options);
  const sessions = new Set<ServerHttp2Session>();

  server.on('session', (session: ServerHttp2Session) => {
    sessions.add(session.once('close', () => sessions.delete(session)));
    session.setLocalWindowSize(2 * WINDOW_BYTES);
    supervise(session, config().GRPCServerParameters, maxCalls);
  });
  server.on('stream', (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => {
    // A cancelled call is the client's business; the read notices that the stream has closed.
    stream.on('error', () => {});
    if (headers[':method'] !== 'POST' || !headers['content-type']?.startsWith('application/grpc')) {
      if (stream.closed) return;
      stream.respond({ ':status': headers[':method'] === 'POST' ? 415 : 405 }, { endStream: true });
      return drain(stream, config().Network.RequestTimeout);
    }
    const call = new GrpcCall(stream, headers, config().Network.RequestTimeout);
    const method = methods.get(String(headers[':path']));
    if (!method) return call.fail(UNIMPLEMENTED, 'no such method: this server has the OTLP exports and grpc.health.v1');
    method(call).catch((error) => {
      const { kind, message } = noteRefusal(error, tally, log);
      call.fail(STATUSES[kind].grpc, message, kind === 'unavailable' ? RETRY_AFTER_SECONDS : undefined);
    });
  });

  return {
    address: await bind(server, address, 'GRPCServerParameters.ListenAddr'),
    close(graceMs) {
      // GOAWAY: calls in flight finish, and new ones go elsewhere.
      for (const session of sessions) session.close();
      return closeWithin(server, graceMs, () => {
        for (const session of sessions) session.destroy();
      });
    },
  };
}

/** Ends connections that are idle, old, dead, or have had `maxCalls`. */
function supervise(session: ServerHttp2Session, settings: Config['GRPCServerParameters'], maxCalls: number): void {
  const timers = new Set<NodeJS.Timeout>();
  const after = (delayMs: number, task: () => void) => {
    const timer = setTimeout(task, Math.min(delayMs, MAX_DELAY_MS)).unref();
    timers.add(timer);
    return timer;
  };
  const retire = () => {
    session.close();
    after(settings.MaxConnectionAgeGrace, () => session.destroy());
  };

  let [calls, callsLeft] = [0, maxCalls];
  const idle = after(settings.MaxConnectionIdle, () => calls > 0 || retire());
  session.on('stream', (stream) => {
    calls++;
    if (--callsLeft === 0) retire();
    stream.once('close', () => --calls > 0 || session.closed || idle.refresh());
  });
  after(settings.MaxConnectionAge * (0.9 + Math.random() * 0.2), retire);
  const keepAlive = after(settings.KeepAlive, () => {
    if (session.destroyed || session.closed) return;
    const deadline = after(settings.KeepAliveTimeout, () => session.destroy());
    session.ping((error) => {
      clearTimeout(deadline);
      timers.delete(deadline);
      if (!error) keepAlive.refresh();
    });
  });
  session.once('close', () => {
    for (const timer of timers) clearTimeout(timer);
  });
}
