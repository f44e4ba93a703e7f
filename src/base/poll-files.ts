import { messageOf } from './log.js';

const POLL_MS = 1000;

/**
 * Calls `read` every second, since a watch does not follow the symbolic links that Kubernetes swaps. What it
 * throws goes to `onFault`, once for as long as that fault lasts. Returns a function that stops it.
 */
export function pollFiles(read: () => void, onFault: (message: string) => void): () => void {
  let lastFault = '';
  const timer = setInterval(() => {
    try {
      read();
      lastFault = '';
    } catch (error) {
      if (lastFault !== messageOf(error)) onFault(messageOf(error));
      lastFault = messageOf(error);
    }
  }, POLL_MS).unref();
  return () => clearInterval(timer);
}
