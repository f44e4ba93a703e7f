import { createChart } from './chart.js';
import { byId, element } from './dom.js';
import { advice, health, keys, rules, totals, trace } from './panels.js';

const REFRESH_MS = 2000;
const main = document.querySelector('main');
let drawChart;
let timer;

// A link may carry the token after "#", which is never sent to a server. It is taken out of the address at once.
const linked = new URLSearchParams(location.hash.slice(1)).get('token');
if (linked) {
  sessionStorage.setItem('token', linked);
  history.replaceState(null, '', location.pathname);
}

class TokenRefused extends Error {}

async function query(path) {
  const token = sessionStorage.getItem('token');
  if (!token || /[^\x20-\x7e]/.test(token)) throw new TokenRefused();
  const response = await fetch(`/query/${path}`, { headers: { 'x-honeycomb-refinery-query': token } });
  const body = await response.json();
  if (response.ok) return body;
  throw body.error?.startsWith('unknown API key') ? new TokenRefused(body.error) : new Error(body.error);
}

function showLogin(isShown) {
  byId('login').hidden = !isShown;
  main.hidden = byId('lookup').hidden = isShown;
  if (isShown) byId('token').focus();
}

function setStatus(text, className) {
  // A screen reader would say it again on every change.
  if (byId('status').textContent !== text) Object.assign(byId('status'), { textContent: text, className });
}

function render(stats) {
  showLogin(false);
  setStatus('Live', 'live');
  drawChart ??= createChart(byId('chart'));
  drawChart(stats.timeline);
  // Replacing what someone is selecting would take the selection away.
  if (main.contains(getSelection().anchorNode) && !getSelection().isCollapsed) return;
  for (const [id, panel] of Object.entries({ totals, advice, rules, keys, health }))
    byId(id).replaceChildren(...panel(stats));
}

async function refresh() {
  clearTimeout(timer);
  try {
    render(await query('stats'));
  } catch (error) {
    if (error instanceof TokenRefused) {
      const refusal = error.message.includes('set Debugging')
        ? 'This node has no token: set one in its config.'
        : 'That is not the token.';
      byId('login-error').textContent = sessionStorage.getItem('token') ? refusal : '';
      setStatus('', '');
      return showLogin(true);
    }
    setStatus('No answer; retrying', 'bad');
  }
  timer = setTimeout(refresh, REFRESH_MS);
}

byId('login').addEventListener('submit', (event) => {
  event.preventDefault();
  sessionStorage.setItem('token', byId('token').value.trim());
  refresh();
});

byId('lookup').addEventListener('submit', async (event) => {
  event.preventDefault();
  const shown = await query(`trace/${encodeURIComponent(byId('trace-id').value.trim())}`).then(trace, (error) => [
    element('p', 'bad', `The look-up failed: ${error.message}`),
  ]);
  byId('trace').replaceChildren(...shown);
  byId('trace').hidden = false;
});

refresh();
