import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, openSync, readdirSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { messageOf } from '../base/log.js';
import { makePrivateFolder } from './disk.js';

const PREFIX = 'lock-';
const MAX_SOCKET_FOLDER_LENGTH = 80;

/**
 * Claims a folder, and returns a function that lets it go. The claim is a listening socket: unlike a
 * file with a process id, it dies with its process and means the same in every container.
 */
export async function lockFolder(folder: string): Promise<() => void> {
  const own = PREFIX + randomBytes(6).toString('hex');
  const server = createServer((socket) => socket.destroy()).unref();
  let short = folder;
  try {
    makePrivateFolder(folder);
    // A socket's path may have only about 100 bytes.
    if (Buffer.byteLength(folder) > MAX_SOCKET_FOLDER_LENGTH) short = `/proc/self/fd/${openSync(folder, 'r')}`;
    await once(server.listen({ path: join(short, own), exclusive: true }), 'listening');
    chmodSync(join(folder, own), 0o600);
  } catch (error) {
    throw new Error(
      `Storage.Path ${folder} cannot be written (${messageOf(error)}): give this user a folder of its own`,
    );
  }
  // Each claims first and looks second, so of two that start together at least one sees the other.
  for (const other of readdirSync(folder).filter((name) => name.startsWith(PREFIX) && name !== own)) {
    if (await answers(join(short, other))) {
      server.close();
      throw new Error(
        `Storage.Path ${folder} is in use by another tailrace: stop that one, or give each its own folder`,
      );
    }
    rmSync(join(folder, other), { force: true });
  }
  return () => server.close();
}

async function answers(path: string): Promise<boolean> {
  const socket = connect(path);
  const isAlive = await once(socket, 'connect').then(
    Boolean,
    ({ code }) => code !== 'ECONNREFUSED' && code !== 'ENOENT',
  );
  socket.destroy();
  return isAlive;
}
