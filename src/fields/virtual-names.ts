/** Fields that no span has, with what they mean. `<key>` stands for any name. */
export const VIRTUAL_FIELDS = {
  '?.NUM_DESCENDANTS': 'The items in the trace.',
  '?.NUM_SPANS': 'Its spans alone.',
  '?.NUM_ERRORS': 'Its spans with status ERROR.',
  '?.NUM_BYTES': 'The size of its spans and logs, without their resources.',
  '?.DURATION_MS': 'From its earliest start to its latest end.',
  '?.span.attributes.<key>': "The span's own attribute.",
  '?.event.attributes.<key>': "The span event's own attribute.",
  '?.scope.attributes.<key>': "The attribute of the span's scope.",
  '?.resource.attributes.<key>': "The attribute of the span's resource.",
  '?.span.name': 'Present for every span.',
  '?.span.kind': '0 to 5, as in OTLP.',
  '?.span.status_code': '0 unset, 1 OK, 2 error.',
  '?.span.status_message': 'Empty if there is none.',
  '?.span.duration_ms': 'Negative if the span ends before it starts.',
  '?.span.is_root': 'Whether it has no parent.',
  '?.span.sampled': 'Whether it has the trace flag 0x01.',
  '?.span.trace_state.<key>': 'That member of its tracestate.',
  '?.event.name': 'Present for every span event.',
  '?.scope.name': 'Empty if there is none.',
  '?.scope.version': 'Empty if there is none.',
};

export type VirtualName = keyof typeof VIRTUAL_FIELDS;
const NAMES = Object.keys(VIRTUAL_FIELDS) as VirtualName[];

export function parseVirtual(field: string): { name: VirtualName; key: string } | undefined {
  const stem = (name: string) => name.replace('<key>', '');
  const name = NAMES.find((each) => (each.endsWith('<key>') ? field.startsWith(stem(each)) : each === field));
  return name && { name, key: field.slice(stem(name).length) };
}
