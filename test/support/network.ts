import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { connect, createServer as createTcpServer } from 'node:net';
import { onCleanUp } from './cleanup.js';

/** Unlike 127.0.0.1, this address is not exempt from proxies. */
export const OUTSIDE = '127.0.0.2';

/** Resolves to the port. The server and its connections are closed at clean-up. */
export async function listen(server, host = '127.0.0.1') {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(0, host), 'listening');
  onCleanUp(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

/** Joins a socket to a port of 127.0.0.1, and returns the onward socket. */
export function splice(socket, port) {
  const onward = connect(port, '127.0.0.1').on('error', () => socket.destroy());
  socket.on('error', () => {}).on('close', () => onward.destroy());
  socket.pipe(onward).pipe(socket);
  return onward;
}

/**
 * Whatever host it is asked for, it goes to that port of 127.0.0.1. So a backend there that is configured as
 * `OUTSIDE` can be reached in no other way. `seen` has each request's method and target.
 */
export async function forwardProxy({ credentials = undefined, tls = undefined } = {}) {
  const seen = [];
  const admits = ({ method, url, headers }) => {
    seen.push(`${method} ${url}`);
    return headers['proxy-authorization'] === (credentials && `Basic ${btoa(credentials)}`);
  };
  const forward = (incoming, response) => {
    if (!admits(incoming)) return response.writeHead(407).end();
    const { port, pathname, search } = new URL(incoming.url);
    const { 'proxy-authorization': _, ...headers } = incoming.headers;
    const options = { host: '127.0.0.1', port, path: pathname + search, method: incoming.method, headers };
    const onward = request(options, (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers)));
    incoming.pipe(onward.on('error', () => response.destroy()));
  };
  const server = tls ? createHttpsServer(tls, forward) : createServer(forward);
  server.on('connect', (incoming, socket) => {
    if (!admits(incoming)) return socket.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n');
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    splice(socket, Number(incoming.url.split(':').at(-1)));
  });
  const address = `127.0.0.1:${await listen(server)}`;
  return { seen, address, url: `${tls ? 'https' : 'http'}://${address}` };
}

/** Passes connections on to a port. After `silence`, those that are open carry nothing more, while new ones work. */
export async function balancer(port) {
  const flows = [];
  const server = createTcpServer((socket) => flows.push({ socket, onward: splice(socket, port) }));
  return {
    flows,
    address: `127.0.0.1:${await listen(server)}`,
    silence() {
      for (const { socket, onward } of flows) for (const end of [socket, onward]) end.unpipe().resume();
    },
  };
}
