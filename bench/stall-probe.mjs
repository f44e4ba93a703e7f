// Loaded into a Node process to report its longest event-loop stall between one SIGUSR2 and the next.
// Its timer costs CPU, so the cases that measure CPU run without it.
import { monitorEventLoopDelay } from 'node:perf_hooks';

const RESOLUTION_MS = 1;
const delays = monitorEventLoopDelay({ resolution: RESOLUTION_MS });
process.on('SIGUSR2', () => {
  if (!delays.enable()) console.error(`longest stall ${delays.max / 1e6 - RESOLUTION_MS}`);
});
