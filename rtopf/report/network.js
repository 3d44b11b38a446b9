// The network at a chosen moment. rtopf/report/network_map.py says what it is given.

function chooser(place, label, choices) {
  const select = document.createElement("select");
  select.append(...choices.map((text) => new Option(text)));
  place.appendChild(document.createElement("label")).append(label, select);
  return select;
}

function branchTraces(net, loadings) {
  const limits = net.max_loading_percent;
  const kinds = [
    ["branch", "#bbb", 1],
    ["over 60% of its limit", "#666", 1.8],
    ["over 90% of its limit", data.colours[1], 2.8],
    ["over its limit", data.alarm, 4],
  ];
  const kind = (k) => (limits[k] ? [0.6, 0.9, 1].filter((share) => loadings[k] > share * limits[k]).length : 0);
  const path = (ends, axis) => ends.flatMap(([from, to]) => [axis[from], axis[to], null]);
  const middles = (axis) => net.branch_ends.map(([from, to]) => (axis[from] + axis[to]) / 2);
  const lines = kinds.map(([name, color, width], number) => {
    const ends = net.branch_ends.filter((_, k) => kind(k) === number).concat(number ? [] : net.switch_ends);
    return { name, x: path(ends, net.x), y: path(ends, net.y), mode: "lines", line: { color, width }, hoverinfo: "skip" };
  });
  const text = net.branch_ids.map((name, k) => plain(name) + (loadings[k] ? `: ${loadings[k]}% loaded` : ""));
  const marker = { size: 4, color: "#bbb", opacity: 0 };
  return [...lines, { x: middles(net.x), y: middles(net.y), mode: "markers", marker, text, hoverinfo: "text", showlegend: false }];
}

function busTraces(net, vm, byArea) {
  const size = Math.min(Math.max(150 / Math.sqrt(vm.length), 4), 16);
  const metered = net.metered ?? vm.map(() => true);
  const notes = new Map(net.bus_ids.map((bus, k) => [bus, [`bus ${bus}: ${vm[k]} pu`, ...(metered[k] ? [] : ["no meter"])]]));
  for (const area of net.areas) for (const bus of area.bus_ids) notes.get(bus).push(`area ${area.name}`);
  net.device_bus.forEach((bus, k) => notes.get(bus).push(net.device_ids[k]));
  const some = (name, chosen, marker, more = {}) => {
    const pick = (values) => values.filter((_, k) => k < vm.length && chosen(k));
    const text = pick(net.bus_ids).map((bus) => notes.get(bus).map(plain).join("<br>"));
    const own = { size, symbol: pick(metered).map((has) => (has ? "circle" : "diamond")), line: { color: "#555", width: 0.5 } };
    return { name, x: pick(net.x), y: pick(net.y), mode: "markers", marker: { ...own, color: pick(vm), ...marker }, text, hoverinfo: "text", ...more };
  };
  const buses = byArea
    ? net.areas.map((area, number) => {
        const own = new Set(area.bus_ids);
        return some(plain(`area ${area.name}`), (k) => own.has(net.bus_ids[k]), { color: data.colours[number % data.colours.length] });
      })
    : [some("bus", () => true, { coloraxis: "coloraxis" }, { showlegend: false })];
  const outside = (k) => vm[k] < net.vm_min_pu[k] - 1e-5 || vm[k] > net.vm_max_pu[k] + 1e-5;
  const key = (name, symbol) => ({ name, x: [null], y: [null], mode: "markers", marker: { symbol, size: 9, color: "#ccc" } });
  const ring = { symbol: "circle-open", size: size + 9, color: data.alarm, line: { width: 2 } };
  return [
    ...buses,
    some("outside its limits", outside, ring),
    key("metered bus", "circle"),
    ...(metered.includes(false) ? [key("no meter", "diamond")] : []),
  ];
}

async function drawNetwork(place, net) {
  const when = chooser(place, "Moment", net.moments.map((each) => each.label));
  const colour = net.areas.length ? chooser(place, "Colour", ["voltage", "area"]) : null;
  const plot = place.appendChild(document.createElement("div"));
  const all = net.moments.flatMap((each) => each.vm_pu);
  const reach = all.reduce((most, vm) => Math.max(most, Math.abs((vm ?? 1) - 1)), 0.01);
  const draw = () => {
    const { vm_pu, loading_percent } = net.moments[when.selectedIndex];
    return Plotly.react(plot, [...branchTraces(net, loading_percent), ...busTraces(net, vm_pu, colour?.value === "area")], {
      height: vm_pu.length < 30 ? 420 : 680,
      margin: { l: 10, r: 190, t: 25, b: 10, autoexpand: false },
      font: { family: "system-ui, sans-serif", size: 12 },
      hovermode: "closest",
      uirevision: "kept",
      legend: { x: 1.01 },
      xaxis: { visible: false },
      yaxis: { visible: false, scaleanchor: "x" },
      coloraxis: {
        cmin: 1 - reach,
        cmax: 1 + reach,
        colorscale: [[0, "#2166ac"], [0.5, "#f7f7f7"], [1, "#b35806"]],
        colorbar: { title: { text: "Voltage, pu" }, len: 0.5, y: 0, yanchor: "bottom", thickness: 12 },
      },
    }, options(net.name));
  };
  place.addEventListener("change", draw);
  await draw();
}
