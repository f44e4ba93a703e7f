export function count(value: number): string {
  return Math.round(value).toLocaleString('en-US');
}

export function counted(value: number, noun: string): string {
  return `${count(value)} ${noun}${Math.round(value) === 1 ? '' : 's'}`;
}

/** Two significant digits, or the whole number if that has more. */
export function figure(value: number): string {
  return value >= 10 ? count(value) : String(Number(value.toPrecision(2)));
}

export function percent(share: number): string {
  return `${figure(100 * (share || 0))}%`;
}

/** As a config file would have it. */
export function durationText(ms: number): string {
  return ms % 1000 === 0 ? `${ms / 1000}s` : `${ms}ms`;
}
