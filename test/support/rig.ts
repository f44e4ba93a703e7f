import { stringify } from 'yaml';
import { pooledCopy } from '../../src/base/buffer-pool.js';
import { ManualClock } from '../../src/base/clock.js';
import { silentLog } from '../../src/base/log.js';
import { loadConfig } from '../../src/config/load-config.js';
import { loadRules } from '../../src/config/load-rules.js';
import { inlineSource } from '../../src/config/source.js';
import { ANONYMOUS } from '../../src/formats/record.js';
import { Pipeline } from '../../src/server/pipeline.js';
import { request, spansOf } from './otlp.js';

export const everyTrace = (sampler) => ({ RulesVersion: 2, Samplers: { __default__: sampler } });
export const oneIn = (SampleRate) => everyTrace({ DeterministicSampler: { SampleRate } });
export const ruleList = (Rules, rest = {}) => everyTrace({ RulesBasedSampler: { Rules, ...rest } });
export const KEEP_ERRORS = { Name: 'errors', SampleRate: 1, Conditions: [{ Field: 'error', Operator: 'exists' }] };
export const ERRORS_ONLY = ruleList([KEEP_ERRORS, { Name: 'rest', Drop: true }]);

export const asSource = (name, content) =>
  inlineSource(name, typeof content === 'string' ? content : stringify(content));

export function settingsOf(config, rules) {
  return {
    config: loadConfig([asSource('config.yaml', { Exporters: [{ Type: 'console' }], ...config })]).config,
    rules: loadRules([asSource('rules.yaml', rules)]).rules,
  };
}

/** The real core and exporters on a fake clock. `answer` plays the backends. */
export function rig({
  config = {},
  rules = oneIn(1),
  answer = () => ({ kind: 'sent' }),
  clock = new ManualClock(1_700_000_000_000),
  settings = settingsOf(config, rules),
  ...options
} = {}) {
  const delivered = [];
  const transports = settings.config.Exporters.map(({ Name }) => ({
    async send(route, bytes, entries, signal) {
      const batch = { exporter: Name, route, body: Buffer.from(bytes), entries, at: clock.now() };
      const outcome = await answer(batch, signal);
      if (outcome.kind === 'sent') delivered.push(batch);
      return outcome;
    },
    close: async () => {},
  }));
  const pipeline = new Pipeline(settings, transports, { clock, log: silentLog, ...options });
  const { engine } = pipeline;
  const accept = (bytes, format = 'traces', origin = {}) =>
    engine.holder.accept({ format, origin: { ...ANONYMOUS, ...origin }, body: pooledCopy(pipeline.pool, bytes) });
  return {
    clock,
    pipeline,
    engine,
    delivered,
    accept,
    send: (spans, envelope) => accept(request(spans, envelope)),
    /** Moves the clock in steps, letting exports finish between them. */
    async run(ms, stepMs = 100) {
      for (let left = ms; left > 0; left -= stepMs) {
        clock.advance(Math.min(stepMs, left));
        await new Promise(setImmediate);
      }
    },
    spans: (exporter, signal = 'traces') =>
      delivered
        .filter((batch) => batch.route.format === signal && (!exporter || batch.exporter === exporter))
        .flatMap(({ body }) => spansOf(body, signal)),
  };
}

/** A small seeded generator of numbers in [0, 1). */
export function seeded(seed) {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
export const total = (list, pick = (value) => value) => list.reduce((sum, each) => sum + pick(each), 0);
