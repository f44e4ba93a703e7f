import { request as httpRequest, type IncomingMessage, type Server, STATUS_CODES } from 'node:http';
import { request as httpsRequest } from 'node:https';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { HttpDestination } from '../../base/http-client.js';
import type { Log } from '../../base/log.js';
import { expectingServer, loadTlsFiles } from '../../base/tls-files.js';
import { clientContext } from '../../base/trust.js';
import { LINK_VERSION } from './messages.js';

// A link starts as an HTTP request on the peer port, and so has that port's secret and TLS.

const LINK_PATH = /^\/peer\/link\/(\d+)$/;
const PROTOCOL = `tailrace-link/${LINK_VERSION}`;

/** Opens a link to one worker of the node at `destination`. */
export function dialWorker(destination: HttpDestination, worker: number, log: Log): Promise<Duplex> {
  const { Endpoint = '', Headers, Timeout, TLS, socketPath } = destination;
  return new Promise((resolve, reject) => {
    const url = new URL(`/peer/link/${worker}`, Endpoint);
    const headers = { ...Headers, connection: 'upgrade', upgrade: PROTOCOL };
    const options = { headers, agent: false, timeout: Timeout, ...(socketPath && { socketPath }) };
    const request =
      url.protocol === 'https:'
        ? httpsRequest(url, {
            ...options,
            ...{ secureContext: clientContext(TLS && loadTlsFiles(TLS), log) },
            ...(TLS?.ServerName && expectingServer(TLS.ServerName)),
          })
        : httpRequest(url, options);
    request
      .on('upgrade', (_reply, socket, head) => resolve(takeOver(socket, head)))
      .on('response', ({ statusCode }) => request.destroy(new Error(`HTTP ${statusCode}`)))
      .on('timeout', () => request.destroy(new Error('no answer')))
      .on('error', reject)
      .end();
  });
}

export interface LinkHandlers {
  readonly worker: number;
  isAllowed(request: IncomingMessage): boolean;
  accept(socket: Duplex): void;
  /** A node's workers share its port, so a link can come to any of them. */
  dialSibling(worker: number): Promise<Duplex>;
}

/** Serves links beside a server's routes. Returns a function that ends those which pass through to a sibling. */
export function serveLinks(server: Server, handlers: LinkHandlers): () => void {
  const passing = new Set<Duplex>();
  server.on('upgrade', async (request: IncomingMessage, socket: Socket, head: Buffer) => {
    const answer = (status: number, headers: string) =>
      `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${headers}\r\n\r\n`;
    const refuse = (status: number) => void socket.end(answer(status, 'connection: close'), () => socket.destroy());
    const agree = () => socket.write(answer(101, `connection: upgrade\r\nupgrade: ${PROTOCOL}`));
    const worker = Number(LINK_PATH.exec(request.url ?? '')?.[1]);
    takeOver(socket, head);
    if (!handlers.isAllowed(request)) return refuse(401);
    if (Number.isNaN(worker) || request.headers.upgrade !== PROTOCOL) return refuse(404);
    if (worker === handlers.worker) {
      agree();
      return handlers.accept(socket);
    }
    const sibling = await handlers.dialSibling(worker).catch(() => undefined);
    if (!sibling || socket.destroyed) {
      sibling?.destroy();
      return refuse(503);
    }
    agree();
    passing.add(socket);
    socket.once('close', () => passing.delete(socket) && sibling.destroy());
    sibling.once('close', () => socket.end(() => socket.destroy()));
    socket.pipe(sibling).pipe(socket);
  });
  return () => {
    for (const socket of passing) socket.destroy();
  };
}

function takeOver(socket: Socket, head: Buffer): Socket {
  if (head.length > 0) socket.unshift(head);
  return socket
    .setTimeout(0)
    .setNoDelay()
    .on('error', () => {});
}
