import {
  all,
  any,
  type Condition,
  endingInDrop,
  keepShare,
  NEVER,
  not,
  rule,
  type Translation,
  test,
  type WrittenRule,
} from './build.js';
import { allVotes, type Vote, voteOf } from './collector-policy.js';
import type { Setting } from './setting.js';

// The Collector keeps a trace if any policy votes for it, and our first matching rule decides. With one
// draw for each trace, the two agree when vetoes come first and the rest in order of falling share.

// biome-ignore format: a list
const SETTINGS = [
  'policies', 'decision_wait', 'decision_wait_after_root_received', 'maximum_trace_size_bytes', 'sampling_strategy',
  'num_traces', 'block_on_overflow', 'expected_new_traces_per_sec', 'decision_cache', 'sample_on_first_match',
  'drop_pending_traces_on_shutdown', 'tail_storage', 'num_shards',
];
const MAX_INDEPENDENT_POLICIES = 6;

interface Named extends Vote {
  readonly name: string;
  readonly setting: Setting;
}

const shareOf = ({ shares }: Vote) => [...(shares?.values() ?? [])].reduce((product, share) => product * share, 1);
const saltsOf = ({ shares }: Vote) => [...(shares?.keys() ?? [])].sort().join();

export function translateCollector(processor: Setting): Translation {
  processor.only(...SETTINGS);
  const strategy = processor.get('sampling_strategy');
  if (strategy.text('trace-complete') !== 'trace-complete')
    throw strategy.refuse('cannot be translated: tailrace judges whole traces, so remove it');
  const differences = new Set<string>();
  const policies = processor
    .get('policies')
    .list()
    .map((policy) => {
      const name = policy.get('name').text();
      return {
        name,
        setting: policy.of(name),
        type: policy.get('type').text(),
        differs: (how: string) => void differences.add(`"${name}": ${how}.`),
      };
    });
  const keeping = policies.filter(({ type }) => type !== 'drop');
  const votes = keeping.flatMap(({ name, setting, type, differs }): Named[] =>
    type === 'composite'
      ? compositeVotes(name, setting.get(type), keeping.length === 1, differs)
      : [{ name, setting, ...voteOf(setting, differs) }],
  );
  const vetoes = policies
    .filter(({ type }) => type === 'drop')
    .map(
      ({ name, setting, differs }): Named => ({
        name,
        setting,
        ...allVotes(setting.get('drop').only('drop_sub_policy').get('drop_sub_policy'), differs),
      }),
    );

  const maxBytes = processor.get('maximum_trace_size_bytes').integer(0);
  if (maxBytes) differences.add("maximum_trace_size_bytes counts spans' bytes without their resources.");
  const seconds = (key: string, fallbackMs: number) =>
    Math.floor(processor.get(key).durationMs(fallbackMs) / 1000) * 1000;
  return {
    rules: endingInDrop([
      ...rule('maximum_trace_size_bytes', maxBytes ? test('?.NUM_BYTES', '>', maxBytes) : NEVER, { Drop: true }),
      ...rulesOf(vetoes, ordered(votes.filter(({ condition }) => condition !== NEVER))),
    ]),
    waitMs: Math.max(1000, seconds('decision_wait', 30_000)),
    afterRootMs:
      processor.get('decision_wait_after_root_received').durationMs(0) > 0
        ? Math.max(100, seconds('decision_wait_after_root_received', 0))
        : undefined,
    differences: [...differences],
  };
}

/** The first sub-policy that matches decides, within its share of the total. */
function compositeVotes(name: string, block: Setting, isAlone: boolean, differs: (how: string) => void): Named[] {
  const total = block
    .only('max_total_spans_per_second', 'composite_sub_policy', 'rate_allocation', 'policy_order')
    .get('max_total_spans_per_second')
    .integer(0);
  const percents = new Map(
    block
      .get('rate_allocation')
      .list()
      .map((entry) => [entry.only('policy', 'percent').get('policy').text(), entry.get('percent').integer(0)]),
  );
  const members = block.get('composite_sub_policy').list();
  const listed = members.map((member, index): Named => {
    const subName = member.get('name').text(`#${index + 1}`);
    const setting = member.of(subName);
    const vote = voteOf(setting, differs);
    if (vote.limit) throw setting.refuse('has a limiting policy inside a composite, and a rule can have one limit');
    const percent = percents.get(subName);
    const Rate = Math.min(total, Math.trunc(percent ? (percent / 100) * total : total / members.length));
    return {
      ...vote,
      name: `${name} / ${subName}`,
      setting,
      limit: { Rate, Window: 1, Excess: isAlone ? 'drop' : 'next' },
    };
  });
  const sorted = listed.toSorted((a, b) => shareOf(b) - shareOf(a));
  if (sorted.some((vote, index) => vote !== listed[index]))
    differs(
      'sub-policies stand in order of falling share, so that weights are true. A trace that two match uses the budget of the larger',
    );
  if (isAlone) return sorted;
  // Its excess may still be kept by another policy, but not by a later sub-policy.
  return sorted.map((vote, index) => ({
    ...vote,
    condition: all(vote.condition, not(any(...sorted.slice(0, index).map(({ condition }) => condition)))),
  }));
}

function ordered(votes: readonly Named[]): Named[] {
  const chancy = votes.filter(({ shares }) => shares);
  const combined = new Set(chancy.map(saltsOf)).size > 1 ? overlaps(chancy) : [];
  // Of equal shares, those without a limit come first: they give true weights.
  return [...combined, ...votes].sort(
    (a, b) => shareOf(b) - shareOf(a) || Number(Boolean(a.limit)) - Number(Boolean(b.limit)),
  );
}

/** Policies with different salts draw apart, so a trace that several match has a better chance than under any one. */
function overlaps(votes: readonly Named[]): Named[] {
  const awkward = votes.find(({ limit, shares }) => limit || shares?.size !== 1) ?? votes[MAX_INDEPENDENT_POLICIES];
  if (awkward)
    throw awkward.setting.refuse(
      'cannot be translated beside a probabilistic policy with another hash_salt: give all the same salt',
    );
  return Array.from({ length: 2 ** votes.length }, (_, bits) => votes.filter((_vote, index) => bits & (1 << index)))
    .filter((subset) => subset.length > 1 && new Set(subset.map(saltsOf)).size === subset.length)
    .map((subset) => ({
      name: subset.map(({ name }) => name).join(' or '),
      setting: subset[0].setting,
      condition: all(...subset.map(({ condition }) => condition)),
      shares: new Map([['several', 1 - subset.reduce((missed, vote) => missed * (1 - shareOf(vote)), 1)]]),
    }));
}

function rulesOf(vetoes: readonly Named[], votes: readonly Named[]): WrittenRule[] {
  const keep = ({ name, condition, limit }: Named, share: number, also: Condition[] = []) =>
    rule(name, all(...also, condition), { ...keepShare(share), ...(limit && { Limit: limit }) });
  const [partial, second] = vetoes.filter(({ shares }) => shares);
  const awkward =
    vetoes.find(({ limit }) => limit) ??
    second ??
    (votes.some(({ limit }) => limit) || new Set(votes.map(saltsOf).filter(Boolean)).size > 1 ? partial : undefined);
  if (awkward)
    throw awkward.setting.refuse(
      'cannot be translated: a drop by chance can stand only once, under one other salt at most, and without any limit',
    );
  // A veto by chance takes its share out of what each policy would have kept.
  const spared = (vote: Named) =>
    saltsOf(vote) === saltsOf(partial) ? shareOf(vote) - shareOf(partial) : shareOf(vote) * (1 - shareOf(partial));
  return [
    ...vetoes
      .filter((veto) => veto !== partial)
      .flatMap(({ name, condition }) => rule(name, condition, { Drop: true })),
    ...(partial
      ? votes.flatMap((vote) =>
          keep({ ...vote, name: `${vote.name}, less ${partial.name}` }, spared(vote), [partial.condition]),
        )
      : []),
    ...votes.flatMap((vote) => keep(vote, shareOf(vote))),
  ];
}
