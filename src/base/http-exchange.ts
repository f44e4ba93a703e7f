import type { Dispatcher } from 'undici';

export type Headers = Readonly<Record<string, string>>;

export interface HttpRequest {
  readonly method: Dispatcher.HttpMethod;
  readonly origin: string;
  /** With the query. */
  readonly path: string;
  readonly headers: Headers;
  readonly body: Buffer | Buffer[] | undefined;
}

export interface HttpReply {
  readonly status: number;
  readonly headers: Record<string, string | string[] | undefined>;
  readonly body: Buffer;
}

export interface RequestLimits {
  readonly timeoutMs: number;
  /** On the clock of `performance.now()`. All the redirects of a request share it. */
  readonly deadline: number;
  /** Reading stops once a reply is longer than this. */
  readonly maxReplyBytes: number;
  /** Ends the request before its deadline. */
  readonly signal?: AbortSignal | undefined;
}

/** A request ran out of time, whether in connecting, sending, or reading the reply. */
export class RequestTimeout extends Error {
  override readonly name = 'RequestTimeout';
}

/** Sends one request and reads its reply. Once this has rejected, the body is not read again. */
export function exchange(dispatcher: Dispatcher, request: HttpRequest, limits: RequestLimits): Promise<HttpReply> {
  // The library's `request` takes a signal, but ignores it until it has a connection, and makes a stream for each reply.
  return new Promise((resolve, reject) => {
    const pieces: Buffer[] = [];
    let length = 0;
    let status = 0;
    let headers: HttpReply['headers'] = {};
    let running: Dispatcher.DispatchController | undefined;
    let timedOut: RequestTimeout | undefined;

    const expire = () => {
      timedOut = new RequestTimeout(`timed out after ${limits.timeoutMs} ms without a complete reply`);
      reject(timedOut);
      running?.abort(timedOut);
    };
    // After a stall of our own, timers run before sockets are read. A reply that is already here should count.
    const timer = setTimeout(setImmediate, Math.max(1, Math.ceil(limits.deadline - performance.now())), expire);
    limits.signal?.addEventListener('abort', expire);
    const finish = () => {
      clearTimeout(timer);
      running = undefined;
      resolve({ status, headers, body: Buffer.concat(pieces) });
    };

    // The library writes an iterable body piece by piece, though its types do not say so.
    dispatcher.dispatch(request as Dispatcher.DispatchOptions, {
      onRequestStart(controller) {
        running = controller;
        if (timedOut) controller.abort(timedOut);
      },
      onResponseStart(_, statusCode, received) {
        status = statusCode;
        headers = received;
      },
      onResponseData(controller, piece) {
        pieces.push(piece);
        length += piece.length;
        if (length <= limits.maxReplyBytes) return;
        finish();
        controller.abort(new Error('the reply is too long'));
      },
      onResponseEnd: finish,
      onResponseError(_, error: NodeJS.ErrnoException) {
        clearTimeout(timer);
        const isTimeout = error.code === 'UND_ERR_CONNECT_TIMEOUT' || error.code === 'UND_ERR_HEADERS_TIMEOUT';
        reject(isTimeout ? new RequestTimeout(error.message) : error);
      },
    });
  });
}
