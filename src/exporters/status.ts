import type { Clock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import type { Failure, FailureKind } from './batch.js';

/** From best to worst. */
export const EXPORTER_STATES = ['delivering', 'throttled', 'down', 'refused'] as const;
export type ExporterState = (typeof EXPORTER_STATES)[number];

const STATE_OF: Record<FailureKind, ExporterState> = {
  throttled: 'throttled',
  unreachable: 'down',
  timeout: 'down',
  unavailable: 'down',
  'too-large': 'refused',
  invalid: 'refused',
  unauthorized: 'refused',
  'not-found': 'refused',
  refused: 'refused',
};

const MESSAGES: Record<ExporterState, string> = {
  delivering: 'the exporter is delivering again',
  throttled: "the exporter is throttled: raise the backend's limits, or keep fewer traces",
  down: 'the exporter is down: check the backend, and the way to it',
  refused: 'the exporter is refused: check its endpoint and credentials',
};

export interface StatusReport {
  readonly name: string;
  readonly state: ExporterState;
  readonly since: string;
  /** How many routes, of which each tenant has its own, are not delivering. */
  readonly failingRoutes: number;
  readonly lastError: string | null;
  readonly lastErrorAt: string | null;
}

/** An exporter's state is that of its worst route. Each change is logged once. */
export class ExporterStatus {
  state: ExporterState = 'delivering';
  since: number;
  private readonly routes = EXPORTER_STATES.map(() => new Set<object>());
  private lastError: { detail: string; at: number } | undefined;

  constructor(
    private readonly name: string,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.since = clock.now();
  }

  get failingRoutes(): number {
    return this.routes.reduce((total, { size }) => total + size, 0);
  }

  noteError(detail: string): void {
    this.lastError = { detail, at: this.clock.now() };
  }

  /** Without a failure, the route is well. */
  update(route: object, failure: Failure | undefined): void {
    const rank = failure ? EXPORTER_STATES.indexOf(STATE_OF[failure.kind]) : -1;
    for (const [position, routes] of this.routes.entries()) if (position !== rank) routes.delete(route);
    this.routes[rank]?.add(route);
    const state = EXPORTER_STATES.findLast((_, position) => this.routes[position].size > 0) ?? 'delivering';
    if (state === this.state) return;
    this.state = state;
    this.since = this.clock.now();
    const detail = state === 'delivering' ? undefined : (failure ?? this.lastError)?.detail;
    // All as warnings, so that a log which shows the start of an outage also shows its end.
    this.log.warn({ exporter: this.name, state, detail }, MESSAGES[state]);
  }

  report(): StatusReport {
    const { name, state, since, failingRoutes, lastError } = this;
    return {
      name,
      state,
      since: new Date(since).toISOString(),
      failingRoutes,
      lastError: lastError?.detail ?? null,
      lastErrorAt: lastError ? new Date(lastError.at).toISOString() : null,
    };
  }
}

/** The report of a node, from those of its workers. */
export function worstOf(reports: readonly StatusReport[]): StatusReport {
  const rank = ({ state }: StatusReport) => EXPORTER_STATES.indexOf(state);
  const [worst] = reports.toSorted(
    (a, b) => rank(b) - rank(a) || String(b.lastErrorAt ?? '').localeCompare(a.lastErrorAt ?? ''),
  );
  return { ...worst, failingRoutes: Math.max(...reports.map(({ failingRoutes }) => failingRoutes)) };
}
