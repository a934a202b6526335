import { colour } from './dom.js';
import uPlot from './uplot.js';

export const AXIS: uPlot.Axis = {
  stroke: colour('quiet'),
  font: '12px system-ui, sans-serif',
  grid: { stroke: colour('line'), width: 1 },
  ticks: { show: false },
  gap: 4,
};

/** A chart that keeps to its container's width, and to the colour scheme. */
export function chartIn(container: HTMLElement, options: Omit<uPlot.Options, 'width'>): uPlot {
  const chart = new uPlot({ legend: { show: false }, ...options, width: container.clientWidth }, [[]], container);
  new ResizeObserver(() => {
    const width = container.clientWidth;
    // Not within the observer's own call, which must not change the layout.
    if (width > 0 && width !== chart.width) requestAnimationFrame(() => chart.setSize({ width, height: chart.height }));
  }).observe(container);
  matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => chart.redraw());
  return chart;
}
