import type { Item } from '../item.js';

/** A classic key sends to a dataset that the request names. Any other belongs to an environment. */
export function isClassicKey(key: string): boolean {
  return /^([0-9a-f]{32}|hc[a-z]ic_[0-9a-z]{58})$/.test(key);
}

const MAX_DATASET_LENGTH = 1024;

/** The dataset that a record goes to. */
export function datasetOf({ kind, origin, envelope }: Item): string {
  if (!envelope || (kind === 'span' && isClassicKey(origin.key))) return origin.dataset;
  const name = envelope.resource.fields.get('service.name');
  const service = typeof name === 'string' ? name.trim().slice(0, MAX_DATASET_LENGTH) : '';
  if (service !== '' && !service.startsWith('unknown_service')) return service;
  return kind === 'span' ? 'unknown_service' : origin.dataset || 'unknown_log_source';
}
