const INTERVAL_MS = 250;
const CLEAR_LINE = '\r\u001b[K';

/** Keeps one line up to date on standard error, if that is a terminal. Returns a function that removes it. */
export function showProgress(describe: () => string): () => void {
  if (!process.stderr.isTTY) return () => {};
  const timer = setInterval(
    () => process.stderr.write(CLEAR_LINE + describe().slice(0, (process.stderr.columns || 80) - 1)),
    INTERVAL_MS,
  );
  return () => {
    clearInterval(timer);
    process.stderr.write(CLEAR_LINE);
  };
}
