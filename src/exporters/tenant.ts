import type { Route } from './batch.js';
import type { Lane } from './lane.js';
import { Usage } from './queue.js';

/**
 * Those whose records leave under the same headers. A backend treats them alike, so the queue and the request slots
 * are shared out among tenants. Logs and metrics count apart, so that they never crowd out traces.
 */
export class Tenant extends Usage {
  readonly lanes = new Map<string, Lane>();
  inFlight = 0;

  constructor(
    readonly key: string,
    /** The traces of an exporter that has no tenants have the whole queue. */
    readonly ownsQueue: boolean,
  ) {
    super();
  }

  /** Whether the backend has been failing it, or has left it waiting since before `time`. */
  isBehind(time: number): boolean {
    for (const { backlog, trouble } of this.lanes.values()) if (trouble || backlog.freshSince < time) return true;
    return false;
  }
}

export function tenantKeyOf({ format, headers }: Route): string {
  return JSON.stringify([format, headers]);
}
