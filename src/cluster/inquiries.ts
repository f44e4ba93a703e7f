import { Refusal } from '../base/refusal.js';
import type { Question } from './calls/protocol.js';
import type { Topology } from './membership/topology.js';

/** Puts questions to the workers of this node and of others. Each worker that answers gives one answer. */
export class Inquiries {
  constructor(
    private readonly topology: Topology,
    private readonly answerLocally: (question: Question) => Promise<unknown>,
  ) {}

  async askWorkers<Answer>(question: Question): Promise<Answer[]> {
    const local = { ...question, isLocal: true };
    const siblings = [...this.topology.workers.siblings.values()];
    const outcomes = await Promise.allSettled([this.answerLocally(local), ...siblings.map((each) => each.ask(local))]);
    return outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value as Answer] : []));
  }

  async askNode<Answer>(name: string, question: Question): Promise<Answer[]> {
    if (name === this.topology.name) return this.askWorkers(question);
    const peer = [...this.topology.members.peers.values()].find(({ isUp, status }) => isUp && status?.name === name);
    const answers = await peer?.client.ask<Answer[]>(question).catch(() => undefined);
    if (!answers) throw new Refusal('unavailable', `${name} does not answer`);
    return answers;
  }

  /** `missing` has the listed nodes that gave no answer. */
  async askCluster<Answer>(question: Question): Promise<{ answers: Answer[]; missing: string[] }> {
    const { name, members } = this.topology;
    const peers = [...members.peers].filter(([, { isUp, isListed }]) => isUp || isListed);
    const names = [...new Set([name, ...peers.map(([address, { status }]) => status?.name ?? address)])];
    const outcomes = await Promise.all(
      names.map((node) => this.askNode<Answer>(node, question).catch(() => undefined)),
    );
    return {
      // A released node answers null to a topic that it does not know.
      answers: outcomes.flatMap((answers) => answers ?? []).filter((answer) => answer !== null),
      missing: names.filter((_, index) => !outcomes[index]),
    };
  }
}
