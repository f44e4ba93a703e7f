import type { Rulebook } from '../config/settings.js';
import { idBytes, parseId } from '../formats/trace-id.js';
import { advise } from '../insight/advice.js';
import type { Explanation } from '../insight/explain.js';
import { explain } from '../insight/explain.js';
import { shownRate } from '../samplers/shared/sampler.js';
import { Comparison } from './comparison.js';
import type { Report } from './report.js';
import type { Simulation } from './simulation.js';

export interface Questions {
  /** The name of the second rules file. */
  readonly compare?: string;
  /** A trace id. */
  readonly explain?: string;
}

/** Listens to the run for what is asked. The result ends the run, and reports. */
export function prepareReport(simulation: Simulation, [rulebook]: readonly Rulebook[], asked: Questions): () => Report {
  const [{ engine, observer }, other] = simulation.runs;
  const comparison = other && new Comparison([engine, other.engine]);
  let explanation: Explanation | null | undefined;
  if (asked.explain) {
    const wanted = idBytes(parseId(asked.explain));
    explanation = null;
    engine.judge.onVerdict(({ draw, rating }, trace) => {
      if (explanation || !idBytes(parseId(trace.id)).equals(wanted)) return;
      explanation = {
        ...explain(trace, engine.judge.rules),
        kept: draw !== undefined,
        rate: shownRate(rating),
        reason: rating.reason,
        key: rating.key,
      };
    });
  }
  return () => {
    // Distinct keys are those of the capture's last minutes, not of the silence after it.
    const keysAtEnd = new Map(
      observer.stats().rules.map(({ target, rule, keys }) => [`${target}\n${rule}`, keys?.distinct]),
    );
    simulation.finish();
    const stats = observer.stats();
    for (const { target, rule, keys } of stats.rules) {
      const distinct = keysAtEnd.get(`${target}\n${rule}`);
      if (keys && distinct?.['5m']) Object.assign(keys.distinct, distinct);
    }
    const summary = ({ traces, spans, rules } = stats) => ({ traces, spans, rules });
    const compare = comparison && {
      file: asked.compare ?? '',
      ...summary(other.observer.stats()),
      ...comparison.report(),
    };
    return {
      ...summary(),
      seconds: simulation.elapsedMs / 1000,
      advice: advise(stats, rulebook),
      compare,
      explain: explanation,
    };
  };
}
