// Processes on one fake clock, which can be paused and killed, and a network on which every message takes its own time.
import { ManualClock } from '../../src/base/clock.js';

const STEP_MS = 10;
const LONGEST_STORY_MS = 400_000;

const failure = (code) => Object.assign(new Error(code), { code });

export class FakeNetwork {
  clock = new ManualClock(1_700_000_000_000);
  /** `a>b` means that the connections which node a opens to node b carry nothing. */
  cuts = new Set();
  /** Of links, with no headers. */
  traffic = { frames: 0, bytes: 0 };

  constructor(private readonly delayMs) {}

  /** Timers and messages wait while it is paused, and are lost once it is dead. */
  process(node) {
    const held = [];
    const self = {
      node,
      state: 'running',
      wires: new Set(),
      whenRunning: (task) => (self.state === 'running' ? task() : self.state === 'paused' && held.push(task)),
      clock: {
        now: () => this.clock.now(),
        after: (ms, task) => {
          let isWanted = true;
          this.clock.after(ms, () => self.whenRunning(() => isWanted && task()));
          return () => {
            isWanted = false;
          };
        },
      },
      pause() {
        if (self.state === 'running') self.state = 'paused';
      },
      resume() {
        if (self.state !== 'paused') return;
        self.state = 'running';
        for (const task of held.splice(0)) task();
      },
      kill() {
        self.state = 'dead';
        for (const wire of self.wires) wire.abort();
      },
    };
    return self;
  }

  /** `find` gives the process that listens when the request arrives, if any does. */
  call(from, node, find, serve, timeoutMs) {
    return new Promise((resolve, reject) => {
      const answer = (settle) => (value) =>
        this.clock.after(this.delayMs(), () => from.whenRunning(() => settle(value)));
      from.clock.after(timeoutMs, () => reject(failure('ETIMEDOUT')));
      this.clock.after(this.delayMs(), () => {
        if (this.cuts.has(`${from.node}>${node}`)) return;
        const to = find();
        if (!to) return answer(reject)(failure('ECONNREFUSED'));
        to.whenRunning(() => (async () => serve(to))().then(answer(resolve), answer(reject)));
      });
    });
  }

  /** The two ends of a link. What a cut holds up arrives when it is over, as TCP would have it. */
  wires(from, to) {
    const ends = [from, to].map((process) => ({ process, queue: [], isOpen: true }));
    const take = (end, frame) => {
      if (!end.isOpen) return;
      end.isOpen = frame !== undefined;
      return frame ? end.listeners[0](frame) : end.listeners[1]();
    };
    const carry = (end) => {
      if (!end.listeners && end.isOpen && end.process.state !== 'dead')
        return this.clock.after(STEP_MS, () => carry(end));
      if (this.cuts.has(`${from.node}>${to.node}`)) return this.clock.after(500, () => carry(end));
      for (const frame of end.queue.splice(0)) end.process.whenRunning(() => take(end, frame));
    };
    const post = (end, frame) => end.queue.push(frame) === 1 && this.clock.after(this.delayMs(), () => carry(end));
    return ends.map((end, index) => {
      const other = ends[1 - index];
      const wire = {
        listen(...listeners) {
          end.listeners = listeners;
        },
        send: (frame) => {
          this.traffic.frames++;
          this.traffic.bytes += frame.length;
          post(other, Buffer.from(frame));
        },
        end: () => wire.abort(),
        abort() {
          if (!end.process.wires.delete(wire)) return;
          end.isOpen = false;
          post(other, undefined);
        },
      };
      end.process.wires.add(wire);
      if (end.process.state === 'dead') wire.abort();
      return wire;
    });
  }

  /** Moves the clock until `story` is over. */
  async play(story) {
    let isOver = false;
    const told = story().finally(() => {
      isOver = true;
    });
    told.catch(() => {});
    for (let left = LONGEST_STORY_MS; !isOver; left -= STEP_MS) {
      if (left <= 0) throw new Error('the story does not end');
      this.clock.advance(STEP_MS);
      await new Promise(setImmediate);
    }
    return told;
  }
}
