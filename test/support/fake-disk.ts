import { posix } from 'node:path';
import { GUARD_FILE } from '../../src/storage/crash-guard.js';

/** Files in memory, shared by the successive processes of a test. Each process gets its own `mount()`. */
export class FakeDisk {
  /** `synced` is what a power loss leaves, and `isListed` whether it leaves the file at all. */
  files = new Map();
  capacity = Number.POSITIVE_INFINITY;

  get used() {
    return [...this.files.values()].reduce((sum, file) => sum + file.bytes.length, 0);
  }

  names(folder) {
    return [...this.files.keys()].filter((path) => path.startsWith(`${folder}/`));
  }

  losePower(random) {
    for (const [path, file] of this.files) {
      if (!file.isListed && random() < 0.5) this.files.delete(path);
      // Some of what was not flushed may have reached the disk all the same.
      else
        file.bytes = file.bytes.subarray(0, file.synced + Math.floor(random() * (file.bytes.length - file.synced + 1)));
      file.synced = file.bytes.length;
    }
  }

  /** `crashAfter(n)` lets n more changes through. The next write is torn, and from then on the mount is dead. */
  mount(random = () => 0.5) {
    let left = Number.POSITIVE_INFINITY;
    const { files } = this;
    const change = (work, tear = () => {}) => {
      if (left === 0) tear();
      if (left-- <= 0) throw new Error('crashed');
      return work();
    };
    const open = (file) => {
      const put = (bytes, position) => {
        file.bytes = Buffer.concat([
          file.bytes.subarray(0, position),
          bytes,
          file.bytes.subarray(position + bytes.length),
        ]);
      };
      const sync = () =>
        change(() => {
          file.synced = file.bytes.length;
        });
      return {
        size: () => file.bytes.length,
        read(into, position) {
          if (file.bytes.copy(into, 0, position) < into.length) throw new Error('short read');
        },
        write: (pieces, position) => {
          const bytes = Buffer.concat(pieces);
          const room = Math.max(0, this.capacity - this.used);
          change(
            () => put(bytes.subarray(0, room), position),
            () => put(bytes.subarray(0, Math.floor(random() * bytes.length)), position),
          );
          if (room < bytes.length) throw new Error('no space left on device');
        },
        truncate: (size) =>
          change(() => {
            file.bytes = file.bytes.subarray(0, size);
            file.synced = Math.min(file.synced, size);
          }),
        sync,
        syncInBackground: async () => sync(),
        close() {},
      };
    };
    return {
      path: '/fake',
      get isDead() {
        return left < 0;
      },
      crashAfter(changes) {
        left = Math.min(left, changes);
      },
      list: (folder) =>
        [...new Set([...files.keys()].map((path) => posix.relative(folder, path).split('/')[0]))].filter(
          (name) => name !== '..',
        ),
      open(path) {
        // A crash at the guard's own writes, twice with the same trace, would rightly be blamed on that trace.
        if (path === GUARD_FILE) throw new Error('not simulated');
        if (!files.has(path)) change(() => files.set(path, { bytes: Buffer.alloc(0), synced: 0, isListed: false }));
        return open(files.get(path));
      },
      remove: (path) => change(() => files.delete(path)),
      rename: (from, to) => change(() => files.set(to, files.get(from)).delete(from)),
      copy: (from, to) => change(() => files.set(to, { ...files.get(from) })),
      syncFolder: (folder) =>
        change(() => {
          for (const path of this.names(folder)) files.get(path).isListed = true;
        }),
    };
  }
}
