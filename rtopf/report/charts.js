// The plots over time. rtopf/report/chart.py says what they are given.

const charts = [];
let sharedRange = "";

// Text, since plotly would move a number into the reader's time zone.
function moment(clockS) {
  return new Date(Date.UTC(2001, 0, 1) + 1000 * clockS).toISOString().slice(0, -1).replace("T", " ");
}

function trace(line, scaled, inLegend) {
  const clock = line.clock_s;
  const shared = {
    name: plain(line.name),
    x: line.values.map((_, k) => moment(Array.isArray(clock) ? clock[k] : clock.first + k * clock.step)),
    y: line.values.map((value) => (value === null ? null : scaled(value))),
    customdata: line.values,
    text: line.places ? line.places.map(plain) : "",
    hovertemplate: "%{fullData.name}: %{customdata} %{text}<br>%{x}<extra></extra>",
    showlegend: inLegend,
    mode: line.values.length > 1 ? "lines" : "markers",
    line: { color: line.colour, width: 1.3 },
    marker: { color: line.colour },
  };
  const styles = {
    dots: { mode: "markers", marker: { color: line.colour, size: 3 } },
    limit: { line: { color: line.colour, width: 1, dash: "dash" } },
    high: { fill: "tonexty", fillcolor: "#0000000d" },
    marks: {
      mode: "markers",
      yaxis: "y2",
      marker: { color: line.colour, symbol: "triangle-down", size: 9 },
      hovertemplate: "%{fullData.name}<br>%{x}<extra></extra>",
    },
  };
  return { ...shared, ...styles[line.style] };
}

// Linear near 0 and logarithmic beyond, so that negative values and peaks both show.
function decades(within, scaled, lines) {
  const ticks = [0];
  const values = lines.flatMap((line) => line.values);
  const largest = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const factor = largest > 1e7 * within ? 100 : 10;
  for (let size = within; size < factor * largest; size *= factor) ticks.push(size, -size);
  return { tickvals: ticks.map(scaled), ticktext: ticks.map((tick) => String(Number(tick.toPrecision(1)))) };
}

async function drawChart(place, chart) {
  const within = chart.linear_within;
  const scaled = within ? (value) => Math.asinh((2 * value) / within) : (value) => value;
  const names = chart.lines.map((line) => line.name);
  const traces = chart.lines.map((line, k) => trace(line, scaled, names.indexOf(line.name) === k));
  const day = chart.span_s[1] > 86400 ? "day %-j " : "";
  const unsolved = chart.unsolved_s.map(([start, end], k) => ({
    type: "rect", x0: moment(start), x1: moment(end), yref: "paper", y0: 0, y1: 1, layer: "below",
    fillcolor: data.alarm, opacity: 0.2, line: { width: 0 }, name: "no solution", showlegend: k === 0,
  }));
  await Plotly.newPlot(place, traces, {
    height: 290,
    margin: { l: 95, r: 210, t: 25, b: 35, autoexpand: false },
    font: { family: "system-ui, sans-serif", size: 12 },
    hovermode: "closest",
    showlegend: true,
    legend: { x: 1.01, traceorder: "normal", font: { size: 11 } },
    shapes: unsolved,
    xaxis: {
      type: "date",
      range: chart.span_s.map(moment),
      showgrid: false,
      ticks: "outside",
      showline: true,
      hoverformat: `${day}%H:%M:%S`,
      tickformatstops: [
        { dtickrange: [null, 999], value: "%H:%M:%S.%L" },
        { dtickrange: [1000, 59999], value: "%H:%M:%S" },
        { dtickrange: [60000, null], value: `${day}%H:%M` },
      ],
    },
    yaxis: {
      title: { text: plain(chart.label), standoff: 14 },
      tickformat: "~g",
      zeroline: false,
      ...(within ? decades(within, scaled, chart.lines) : {}),
    },
    yaxis2: { overlaying: "y", range: [-1, 0.03], visible: false, fixedrange: true },
  }, options(chart.name));
  charts.push(place);
  place.on("plotly_relayout", (change) => {
    const range = place.layout.xaxis.range;
    if (!Object.keys(change).some((key) => key.startsWith("xaxis.")) || String(range) === sharedRange) return;
    sharedRange = String(range);
    for (const other of charts) if (other !== place) Plotly.relayout(other, { "xaxis.range": [...range] });
  });
}
