export const byId = (id) => document.getElementById(id);

/** Children are appended as nodes or text, never parsed, so that text from spans stays text. */
export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child) => child !== undefined));
  return node;
}

/** `columns` maps each heading to the class of its cells. */
export function table(columns, rows) {
  const classes = Object.values(columns);
  const head = Object.entries(columns).map(([heading, className]) =>
    Object.assign(element('th', className, heading), { scope: 'col' }),
  );
  const body = rows.map((cells) =>
    element('tr', '', ...cells.map((cell, column) => element('td', classes[column], cell))),
  );
  return element('table', '', element('thead', '', element('tr', '', ...head)), element('tbody', '', ...body));
}

export function bar(share, label) {
  const fill = element('span');
  fill.style.width = `${Math.min(100, 100 * (share || 0))}%`;
  return element('span', 'share', element('span', 'bar', fill), label);
}

export function facts(entries) {
  return entries.map(([name, value, className]) =>
    element('div', className, element('dt', '', name), element('dd', '', value)),
  );
}

export const figure = (value) =>
  value.toLocaleString('en-US', value >= 10 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 2 });
export const percent = (share) => `${figure(100 * (share || 0))}%`;

export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${figure(bytes / 1024 ** power)} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}
