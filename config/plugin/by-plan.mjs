// An example plugin: each customer plan has its own rate, and a trace that retried is always kept.

/** @type {import('tailrace').SamplerFactory<{ rates: Record<string, number>, otherwise: number }>} */
export default ({ rates, otherwise }) => {
  const byPlan = new Map(Object.entries(rates));
  const rate = (trace) => {
    if (trace.items.some((item) => item.name === 'retry')) return { oneIn: 1, reason: 'retried' };
    const plan = String(trace.root?.['customer.plan']);
    return { oneIn: byPlan.get(plan) ?? otherwise, reason: 'by plan', key: plan };
  };
  // It has no state, so a preview is the same thing.
  return { rate, preview: rate };
};
