import { pathToFileURL } from 'node:url';
import { isWorthLogging, messageOf } from '../base/log.js';
import { narrowed } from '../base/numbers.js';
import type { SamplerSettings } from '../config/rules-schema.js';
import type { TraceView } from '../fields/trace-view.js';
import type * as api from './plugin-api.js';
import type { Rating, Sampler, SamplerContext } from './shared/sampler.js';

type Settings = SamplerSettings<'PluginSampler'>;

const MAX_TEXT_LENGTH = 256;
/** By path. Node keeps a module for good, so changed code needs a restart. */
const factories = new Map<string, api.SamplerFactory>();

/** Imports a module ahead of its use, since samplers are built synchronously. Throws if it gives no sampler. */
export async function loadPlugin({ Module, Options }: Settings): Promise<void> {
  const { default: factory } = await import(pathToFileURL(Module).href);
  if (typeof factory !== 'function' || typeof factory(structuredClone(Options))?.rate !== 'function') {
    throw new Error('its default export must be a function that takes the options and returns { rate(trace) }');
  }
  factories.set(Module, factory);
}

/** A user's own sampler. Whatever it does wrong, the trace gets the fallback rate. */
export class PluginSampler implements Sampler {
  faults = 0;
  private plugin: api.Sampler | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly context: SamplerContext,
  ) {
    context.columns.everything();
  }

  rate(trace: TraceView): Rating {
    try {
      return checked(this.instance().rate(traceFor(trace)));
    } catch (error) {
      this.faults++;
      if (isWorthLogging(this.faults)) {
        const detail = error instanceof Error ? messageOf(error) : 'it threw something that is not an Error';
        this.context.log.error(
          { module: this.settings.Module, faults: this.faults, detail },
          'a plugin failed; its traces get the fallback rate',
        );
      }
      return this.fallback('plugin/fallback');
    }
  }

  preview(trace: TraceView): Rating {
    try {
      const rating = this.instance().preview?.(traceFor(trace));
      return rating ? checked(rating) : this.fallback('plugin/not asked, as it has no preview');
    } catch {
      return this.fallback('plugin/fallback');
    }
  }

  private instance(): api.Sampler {
    this.plugin ??= (factories.get(this.settings.Module) as api.SamplerFactory)(structuredClone(this.settings.Options));
    return this.plugin;
  }

  private fallback(reason: string): Rating {
    return { oneIn: this.settings.FallbackSampleRate, reason };
  }
}

function checked(rating: api.Rating): Rating {
  // Left alone, its rejection would end the process.
  if (rating instanceof Promise) rating.catch(() => {});
  const { oneIn, reason, key } = rating ?? {};
  if (typeof oneIn !== 'number' || !(oneIn >= 1))
    throw new Error('rate() must return { oneIn }, a number of at least 1, and not a promise');
  const text = (value: unknown) => (typeof value === 'string' ? value.slice(0, MAX_TEXT_LENGTH) : undefined);
  return { oneIn, reason: text(reason) ? `plugin/${text(reason)}` : 'plugin', key: text(key) };
}

function traceFor(trace: TraceView): api.Trace {
  const decoded: api.Fields[] = [];
  const fieldsAt = (position: number) => {
    decoded[position] ??= Object.fromEntries(
      [...trace.allFields(position)].map(([name, value]) => [
        name,
        typeof value === 'bigint' ? narrowed(value) : value,
      ]),
    );
    return decoded[position];
  };
  let items: api.Fields[] | undefined;
  return {
    id: trace.id,
    get root() {
      return trace.root < 0 ? undefined : fieldsAt(trace.root);
    },
    get items() {
      items ??= Array.from({ length: trace.size }, (_, position) => fieldsAt(position));
      return items;
    },
  };
}
