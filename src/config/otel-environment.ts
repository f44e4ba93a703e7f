import type { Signal } from '../formats/record.js';
import { SIGNALS } from './exporter-schema.js';
import type { Parser } from './otel-values.js';
import type { Environment } from './overrides.js';
import type { Problem } from './problems.js';
import { nearest } from './spelling.js';

const PREFIX = 'OTEL_EXPORTER_OTLP_';

const OPTIONS = [
  'ENDPOINT',
  'HEADERS',
  'PROTOCOL',
  'COMPRESSION',
  'TIMEOUT',
  'INSECURE',
  'CERTIFICATE',
  'CLIENT_KEY',
  'CLIENT_CERTIFICATE',
] as const;
type Option = (typeof OPTIONS)[number];

const LEGACY_NAMES: Partial<Record<string, string>> = {
  TRACES_INSECURE: 'SPAN_INSECURE',
  METRICS_INSECURE: 'METRIC_INSECURE',
};

/** These tell an SDK how to aggregate what it measures. */
const SDK_ONLY = ['METRICS_TEMPORALITY_PREFERENCE', 'METRICS_DEFAULT_HISTOGRAM_AGGREGATION'].map(
  (name) => PREFIX + name,
);

/** The variables that can set an option for a signal, strongest first. */
function namesOf(signal: Signal, option: Option): string[] {
  const own = `${signal.toUpperCase()}_${option}`;
  return [own, LEGACY_NAMES[own], option].flatMap((name) => (name ? [PREFIX + name] : []));
}

const namesFor = (signal: Signal) => OPTIONS.flatMap((option) => namesOf(signal, option));

const KNOWN = [...new Set(SIGNALS.flatMap(namesFor)), ...SDK_ONLY];

/** The `OTEL_EXPORTER_OTLP_*` variables that are set, or seem meant to be. An empty one counts as unset. */
export function otelVariablesIn(environment: Environment): string[] {
  // Other exporters' variables are further off than two edits; OTEL_EXPORTER_OLTP_ENDPOINT is not.
  const isMeant = (name: string) =>
    name.toUpperCase().startsWith(PREFIX) || (/^o/i.test(name) && nearest(name, KNOWN, 2));
  return Object.keys(environment)
    .filter((name) => environment[name]?.trim() && isMeant(name))
    .sort();
}

export interface Variable<T> {
  readonly name: string;
  readonly value: T;
}

/** Finds the variable that applies to a signal, and gathers what there is to say about them all. */
export class OtelEnvironment {
  readonly warnings: Problem[] = [];

  constructor(private readonly environment: Environment) {}

  /** The strongest variable with a usable value. */
  read<T>(signal: Signal, option: Option, parse: Parser<T>): Variable<T> | undefined {
    for (const name of namesOf(signal, option)) {
      const text = this.environment[name]?.trim();
      const value = text ? parse(text, (message) => this.warn(name, message)) : undefined;
      if (value !== undefined) return { name, value };
    }
    return undefined;
  }

  /** Says each thing once, though a variable is read for every signal. */
  warn(name: string, message: string): void {
    if (!this.warnings.some((earlier) => earlier.file === name && earlier.message === message))
      this.warnings.push({ file: name, message });
  }

  /** Warns of each variable that sets nothing for the signals that are `sent`. */
  warnOfUnused(sent: readonly Signal[]): void {
    const used = sent.flatMap(namesFor);
    for (const name of otelVariablesIn(this.environment)) {
      if (!used.includes(name)) this.warn(name, whyUnused(name));
    }
  }
}

function whyUnused(name: string): string {
  if (SDK_ONLY.includes(name))
    return 'has no effect, since tailrace passes metrics on as they come: set it for the application that makes them';
  const signal = SIGNALS.find((each) => namesFor(each).includes(name));
  if (signal) return `has no effect without an endpoint: set ${namesOf(signal, 'ENDPOINT').reverse().join(' or ')}`;
  const meant = nearest(name, KNOWN, 4);
  return `is not a variable of the OpenTelemetry specification, and is ignored${meant ? `. Did you mean ${meant}?` : ': unset it'}`;
}
