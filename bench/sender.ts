import { connect } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'undici';
import { GRPC_PATHS } from '../src/formats/otlp/replies.js';
import type { Request } from './traffic.js';

export const API_KEY = 'abcdef0123456789abcdef0123456789';
const KEY_HEADERS = { 'x-honeycomb-team': API_KEY, 'x-honeycomb-dataset': 'bench' };

export interface Client {
  /** Resolves to whether the request was acknowledged. */
  send(body: Buffer): Promise<boolean>;
  close(): unknown;
}

export function httpClient(address: string, path: string, type: string, gzip: boolean): Client {
  const pool = new Pool(`http://${address}`, { connections: 16 });
  const headers = { ...KEY_HEADERS, 'content-type': type, ...(gzip && { 'content-encoding': 'gzip' }) };
  return {
    async send(body) {
      const response = await pool.request({ method: 'POST', path, headers, body });
      await response.body.dump();
      return response.statusCode === 200;
    },
    close: () => pool.destroy(),
  };
}

export function grpcClient(address: string, gzip: boolean): Client {
  const session = connect(`http://${address}`, { maxSessionMemory: 1000 }).on('error', () => {});
  const headers = {
    ...KEY_HEADERS,
    ':method': 'POST',
    ':path': GRPC_PATHS.traces,
    'content-type': 'application/grpc',
    te: 'trailers',
    ...(gzip && { 'grpc-encoding': 'gzip' }),
  };
  return {
    send: (body) =>
      new Promise((resolve) => {
        const prefix = Buffer.of(Number(gzip), 0, 0, 0, 0);
        prefix.writeUInt32BE(body.length, 1);
        const stream = session.request(headers).resume();
        stream.on('trailers', (trailers) => resolve(trailers['grpc-status'] === '0')).on('close', () => resolve(false));
        stream.on('error', () => {}).write(prefix);
        stream.end(body);
      }),
    close: () => session.destroy(),
  };
}

export function inTurn(clients: Client[]): Client {
  let turn = 0;
  return {
    send: (body) => clients[turn++ % clients.length].send(body),
    close: () => Promise.all(clients.map((client) => client.close())),
  };
}

export interface Sent {
  acknowledged: number;
  refused: number;
  /** From when each request was due, so that a stall cannot hide by holding up the sender. */
  latenciesMs: number[];
}

/** Sends at a steady rate, whether or not answers keep up. */
export async function sendAtRate(client: Client, requests: Request[], spansPerSecond: number): Promise<Sent> {
  const sent: Sent = { acknowledged: 0, refused: 0, latenciesMs: [] };
  const answers = [];
  let dueAt = performance.now();
  for (const { body, spans } of requests) {
    const due = dueAt;
    dueAt += (spans / spansPerSecond) * 1000;
    if (due > performance.now()) await sleep(due - performance.now());
    const note = (isAcknowledged: boolean) => {
      sent[isAcknowledged ? 'acknowledged' : 'refused'] += spans;
      sent.latenciesMs.push(performance.now() - due);
    };
    answers.push(client.send(body).then(note, () => note(false)));
  }
  await Promise.all(answers);
  return sent;
}
