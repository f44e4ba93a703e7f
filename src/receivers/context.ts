import type { Log } from '../base/log.js';
import type { Config } from '../config/config-schema.js';
import type { BodyReader } from './body.js';
import type { Gate, Intake } from './intake.js';
import type { ReceiverTally } from './tally.js';

export interface Health {
  isAlive(): boolean;
  /** Alive, and not shutting down. */
  isServing(): boolean;
  /** Serving, with room for a request. */
  isReady(): boolean;
}

/** What every receiver needs. */
export interface ReceiverContext {
  /** The config in force, which a reload replaces. */
  config(): Config;
  readonly intake: Intake;
  readonly gate: Gate;
  readonly bodies: BodyReader;
  readonly tally: ReceiverTally;
  readonly log: Log;
}
