import uPlot from './uplot.js';

const SERIES = ['accepted', 'kept', 'refused'];
const HEIGHT = 170;
const color = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const compact = new Intl.NumberFormat('en-US', { notation: 'compact' });

/** Returns a function that draws a timeline. The figures above the chart serve as its legend. */
export function createChart(container) {
  const axis = {
    stroke: color('muted'),
    font: '12px system-ui',
    ticks: { show: false },
    grid: { stroke: color('line'), width: 1 },
  };
  const chart = new uPlot(
    {
      width: container.clientWidth,
      height: HEIGHT,
      legend: { show: false },
      cursor: { show: false },
      scales: { y: { range: (_chart, _min, max) => [0, Math.max(10, (max ?? 0) * 1.1)] } },
      axes: [
        {
          ...axis,
          size: 28,
          space: 90,
          grid: { show: false },
          values: (_chart, ticks) => ticks.map((at) => new Date(at * 1000).toLocaleTimeString('en-GB')),
        },
        { ...axis, size: 44, values: (_chart, ticks) => ticks.map(compact.format) },
      ],
      series: [{}, ...SERIES.map((name) => ({ stroke: color(name), width: 2, points: { show: false } }))],
    },
    [[], [], [], []],
    container,
  );
  new ResizeObserver(() => chart.setSize({ width: container.clientWidth, height: HEIGHT })).observe(container);
  matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => chart.redraw());
  return (timeline) => {
    // A red line along the axis would look like trouble when there is none.
    const values = (name) => timeline.map((point) => point[name]);
    const shown = SERIES.map(values).map((series) => (series.some(Boolean) ? series : series.map(() => null)));
    chart.setData([values('at').map((at) => at / 1000), ...shown]);
  };
}
