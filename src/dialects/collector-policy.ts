import { RE2JS } from 're2js';
import { durationText } from '../base/figures.js';
import { messageOf } from '../base/log.js';
import { didYouMean } from '../config/spelling.js';
import {
  ALWAYS,
  all,
  any,
  type Condition,
  matchingAny,
  NEVER,
  not,
  oneOf,
  onSpanOrResource,
  statusIn,
  test,
  type WrittenLimit,
  within,
} from './build.js';
import { translateOttl } from './ottl.js';
import type { Setting } from './setting.js';

/** What one policy keeps: of the traces that meet the condition, a share by chance, and of those what fits the limit. */
export interface Vote {
  readonly condition: Condition;
  /** The share under each hash salt. Under one salt, a smaller share is part of a larger. */
  readonly shares?: ReadonlyMap<string, number> | undefined;
  readonly limit?: WrittenLimit | undefined;
}

type Translate = (block: Setting, differs: (how: string) => void) => Vote;

const isOtherThan = (field: string, Type: string) =>
  all(test(field, 'exists'), not(test(field, 'exists', undefined, { Type })));

/** A policy on a span's or resource's attribute. Inverted, it matches a trace in which none does. */
function attribute(
  keys: string[],
  condition: (block: Setting, field: string, isResource: boolean) => Condition,
): Translate {
  return (block) => {
    block.only('key', 'invert_match', ...keys);
    const matches = onSpanOrResource(block.get('key').text(), (field, isResource) =>
      condition(block, field, isResource),
    );
    return { condition: block.get('invert_match').boolean(false) ? not(matches) : matches };
  };
}

function tokenBucket(key: string, unit: { Unit?: 'bytes' }): Translate {
  return (block, differs) => {
    const Rate = block.only(key, 'burst_capacity').get(key).integer(0);
    const burst = block.get('burst_capacity').integer(0) || 2 * Rate;
    if (Rate <= 0) return { condition: NEVER };
    differs(
      `its token bucket became a sliding window with the same rate and burst${unit.Unit ? ", counting spans' bytes without their resources" : ''}. Traces that another policy keeps whole do not use it up`,
    );
    return {
      condition: ALWAYS,
      limit: {
        Rate,
        ...unit,
        Window: 10,
        Interval: durationText(Math.max(1, Math.round((100 * burst) / Rate))),
        Excess: 'next',
      },
    };
  };
}

const POLICIES: Record<string, Translate> = {
  always_sample: () => ({ condition: ALWAYS }),
  trace_flags: () => ({ condition: test('?.span.sampled', '=', true) }),
  status_code: (block) => ({ condition: statusIn(block.only('status_codes').get('status_codes')) }),
  trace_state: (block) => ({
    condition: oneOf(
      `?.span.trace_state.${block.only('key', 'values').get('key').text()}`,
      block.get('values').texts(),
    ),
  }),
  span_count: (block) => ({
    condition: within(
      '?.NUM_SPANS',
      block.only('min_spans', 'max_spans').get('min_spans').integer(0),
      block.get('max_spans').integer(0) || undefined,
    ),
  }),
  rate_limiting: tokenBucket('spans_per_second', {}),
  bytes_limiting: tokenBucket('bytes_per_second', { Unit: 'bytes' }),

  latency(block, differs) {
    const upper = block.only('threshold_ms', 'upper_threshold_ms').get('upper_threshold_ms').integer(0);
    const bound = (operator: string, ms: number) => test('?.DURATION_MS', operator, ms, { Datatype: 'int' });
    if (upper)
      differs(
        'the upper threshold is tested on the whole trace. The Collector tests it after each span, and so may keep a longer one',
      );
    return { condition: all(bound('>', block.get('threshold_ms').integer(0)), upper ? bound('<=', upper) : ALWAYS) };
  },

  probabilistic(block) {
    const share = block.only('sampling_percentage', 'hash_salt').get('sampling_percentage').number(0) / 100;
    if (share <= 0 || share >= 1) return { condition: share <= 0 ? NEVER : ALWAYS };
    return { condition: ALWAYS, shares: new Map([[block.get('hash_salt').text('') || 'default-hash-seed', share]]) };
  },

  // A value of another type reads as "", which only a pattern can match, and only on a resource.
  string_attribute: attribute(['values', 'enabled_regex_matching', 'cache_max_size'], (block, field, isResource) => {
    const values = block.get('values');
    if (!block.get('enabled_regex_matching').boolean(false))
      return oneOf(field, values.texts().filter(Boolean), { Type: 'string' });
    const matches = matchingAny(field, values);
    if (!values.texts().some((pattern) => RE2JS.compile(pattern).test(''))) return matches;
    return isResource ? any(matches, isOtherThan(field, 'string')) : all(matches, test(field, '!=', ''));
  }),

  // A bound of 0 is unset, and a value of another type reads as 0.
  numeric_attribute: attribute(['min_value', 'max_value'], (block, field) => {
    const [min, max] = ['min_value', 'max_value'].map((key) => block.get(key).integer(0) || undefined);
    if (min === undefined && max === undefined) throw block.refuse('needs a min_value or max_value other than 0');
    return any(
      within(field, min, max, { Type: 'int' }),
      (min ?? 0) <= 0 && (max ?? 0) >= 0 ? isOtherThan(field, 'int') : NEVER,
    );
  }),

  // A value of another type reads as false.
  boolean_attribute: attribute(['value'], (block, field) =>
    block.get('value').boolean(false)
      ? test(field, '=', true)
      : all(test(field, 'exists'), not(test(field, '=', true))),
  ),

  ottl_condition(block) {
    const propagates =
      block.only('span', 'spanevent', 'error_mode').get('error_mode').text('').toLowerCase() === 'propagate';
    const conditions = (['span', 'spanevent'] as const).flatMap((context) =>
      block
        .get(context)
        .list()
        .map((each) => {
          const text = each.text();
          try {
            const { condition, canFail } = translateOttl(text, context);
            if (canFail && propagates)
              throw new Error('Double() can fail, and error_mode propagate is not supported for that: use ignore');
            return condition;
          } catch (error) {
            throw each.refuse(`condition '${text}' cannot be translated: ${messageOf(error)}`);
          }
        }),
    );
    if (conditions.length === 0) throw block.refuse('needs at least one condition');
    return { condition: any(...conditions) };
  },

  and: (block, differs) => allVotes(block.only('and_sub_policy').get('and_sub_policy'), differs),

  not(block, differs) {
    const inner = block.only('not_sub_policy').get('not_sub_policy');
    const { condition, shares, limit } = voteOf(inner.of(inner.get('name').text('not')), differs);
    if (shares || limit)
      throw block.refuse(
        'cannot be translated around a probabilistic or limiting policy: state the share that is to be kept',
      );
    return { condition: not(condition) };
  },
};

export function allVotes(policies: Setting, differs: (how: string) => void): Vote {
  const votes = policies
    .list()
    .map((policy, index) => voteOf(policy.of(policy.get('name').text(`#${index + 1}`)), differs));
  const limits = votes.flatMap(({ limit }) => limit ?? []);
  if (limits.length > 1) throw policies.refuse('has two limiting policies, and a rule can have one limit');
  if (limits.length > 0 && !votes[votes.length - 1].limit)
    differs('its limit counts only traces that pass all its other sub-policies, also those listed after it');
  const shares = new Map<string, number>();
  for (const [salt, share] of votes.flatMap((vote) => [...(vote.shares ?? [])]))
    shares.set(salt, Math.min(share, shares.get(salt) ?? 1));
  return {
    condition: all(...votes.map(({ condition }) => condition)),
    shares: shares.size > 0 ? shares : undefined,
    limit: limits[0],
  };
}

/** Any policy but `drop` and `composite`, which stand only at the top. */
export function voteOf(policy: Setting, differs: (how: string) => void): Vote {
  const type = policy.get('type').text();
  if (Object.hasOwn(POLICIES, type)) return POLICIES[type](policy.get(type), differs);
  const mend =
    type === 'drop' || type === 'composite' ? ' It cannot be nested.' : didYouMean(type, Object.keys(POLICIES));
  throw policy.get('type').refuse(`"${type}" is not a policy that can be translated.${mend}`);
}
