import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { totalLength } from '../base/numbers.js';

/** The calls that storage makes, so that tests can crash it at any one. Paths are relative to the storage folder. */
export interface Disk {
  /** For messages. */
  readonly path: string;
  /** Empty if the folder does not exist. */
  list(folder: string): string[];
  /** Creates the file and its folder if need be. */
  open(path: string): DiskFile;
  remove(path: string): void;
  rename(from: string, to: string): void;
  copy(from: string, to: string): void;
  /** Makes a folder's list of files survive a power loss. */
  syncFolder(folder: string): void;
}

export interface DiskFile {
  size(): number;
  /** Fills `into`, or throws. */
  read(into: Buffer, position: number): void;
  /** May have written a part when it throws. */
  write(pieces: readonly Uint8Array[], position: number): void;
  truncate(size: number): void;
  sync(): void;
  syncInBackground(): Promise<void>;
  close(): void;
}

const datasync = promisify(fs.fdatasync);

/** Everything is private to the user: the files hold keys. */
export function makePrivateFolder(path: string): void {
  fs.mkdirSync(path, { recursive: true, mode: 0o700 });
}

/** Writes block, but only for a copy into the page cache, which costs less than a trip to the thread pool. */
export function localDisk(root: string): Disk {
  const at = (path: string) => join(root, path);
  const syncFolder = (folder: string) => {
    const descriptor = fs.openSync(at(folder), 'r');
    try {
      fs.fsyncSync(descriptor);
    } finally {
      fs.closeSync(descriptor);
    }
  };
  return {
    path: root,
    syncFolder,
    list: (folder) => (fs.existsSync(at(folder)) ? fs.readdirSync(at(folder)) : []),
    remove: (path) => fs.rmSync(at(path), { force: true }),
    rename: (from, to) => fs.renameSync(at(from), at(to)),
    copy: (from, to) => fs.copyFileSync(at(from), at(to)),
    open(path) {
      if (!fs.existsSync(dirname(at(path)))) {
        makePrivateFolder(dirname(at(path)));
        syncFolder('.');
      }
      return localFile(fs.openSync(at(path), fs.constants.O_RDWR | fs.constants.O_CREAT, 0o600));
    },
  };
}

function localFile(descriptor: number): DiskFile {
  let syncing: Promise<unknown> = Promise.resolve();
  return {
    size: () => fs.fstatSync(descriptor).size,
    read(into, position) {
      if (fs.readSync(descriptor, into, 0, into.length, position) < into.length)
        throw new Error('the file is shorter than it was');
    },
    write(pieces, position) {
      if (fs.writevSync(descriptor, pieces, position) < totalLength(pieces)) throw new Error('no space left on device');
    },
    truncate: (size) => fs.ftruncateSync(descriptor, size),
    sync: () => fs.fdatasyncSync(descriptor),
    syncInBackground() {
      const done = datasync(descriptor);
      syncing = Promise.allSettled([syncing, done]).then(() => {});
      return done;
    },
    // Not before a sync under way has ended, or its descriptor might name another file. And in the
    // background, since closing a deleted file is when the kernel frees its pages.
    close: () => void syncing.then(() => fs.close(descriptor, () => {})),
  };
}
