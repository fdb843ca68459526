// Charts of the search: the misfit by batch, the maps, the tree of warm starts, and a run's curves.
"use strict";
(() => {
  const { dark, colour, plain, short, axis, counting, logTicks } = Charts;
  const LEAST_MISFIT = 0.001; // a log scale has no room for 0
  const SHADES = {
    misfit: [["#f4f8fd", "#9fc0ec", "#27549b"], ["#b9d4fb", "#3b6bb5", "#111c30"]],
    doubt: [["#f8f6fc", "#bfb0e0", "#5b419c"], ["#171a2b", "#5f4ba0", "#cfc2f2"]],
    gain: [["#f3faf6", "#8fd0b4", "#0f6b52"], ["#131f24", "#1f7a61", "#a5e8cc"]],
  };

  function misfit({ batches, misfits }) {
    const y = misfits.map((value) => Math.max(value, LEAST_MISFIT));
    const ends = [Math.min(...y) / 1.5, Math.max(...y) * 1.5];
    const ticks = logTicks(ends);
    const line = {
      x: batches, y, customdata: misfits, mode: y.length > 60 ? "lines" : "lines+markers", cliponaxis: false,
      line: { color: colour("accent"), width: 2 }, hovertemplate: "%{customdata:,} after batch %{x}<extra></extra>",
    };
    const yaxis = axis("Misfit", { type: "log", range: ends.map(Math.log10), tickvals: ticks, ticktext: ticks.map(short) });
    return [[line], { xaxis: counting("Batches", batches.at(-1)), yaxis }];
  }

  function isEven({ scale, values }) {
    const step = (values.at(-1) - values[0]) / (values.length - 1);
    return scale === "linear" && values.every((value, i) => Math.abs(value - values[0] - i * step) < step / 100);
  }

  function runMarks(points, yaxis) {
    // A run may lie outside bounds that were narrowed since.
    const between = (ends) => (value) => !ends || (ends.values[0] <= value && value <= ends.values.at(-1));
    const inside = (which) => points[which].x.every(between(points.x)) && points[which].y.every(between(points.y));
    const crowded = points.past.x.length > 80;
    const marks = (which, name, words, marker) => ({
      name, x: points[which].x, y: points[which].y, customdata: points[which].runs, meta: "runs", yaxis, mode: "markers", cliponaxis: !inside(which),
      marker: { line: { color: "#18212f", width: 1 }, ...marker }, hovertemplate: `${words}<br>%{x:,}${points.y ? ", %{y:,}" : ""}<extra></extra>`,
    });
    return [
      marks("past", "Past run", "Run %{customdata}", { color: "#fff", size: crowded ? 4 : 7, opacity: crowded ? 0.6 : 1 }),
      marks("unused", "Failed or excluded", "Run %{customdata}, failed or excluded", { color: "#fff", size: 9, symbol: "x" }),
      marks("next", "Next batch", "Next: run %{customdata}", { color: "#e8408a", size: 15, symbol: "diamond" }),
      marks("best", "Best values", "Best values", { color: "#ffc53d", size: 12, symbol: "star" }),
    ];
  }

  function map(points) {
    const { x, y, quantity, allowed } = points;
    const grid = points.grid.map((row, i) => row.map((value, j) => (!allowed || allowed[i][j] ? value : null)));
    const known = (rows) => rows.flat().filter((value) => value !== null);
    const logged = quantity !== "gain";
    const floored = grid.map((row) => row.map((value) => (logged && value !== null ? Math.max(value, LEAST_MISFIT) : value)));
    const along = ({ name, scale, values }) => {
      const ticks = scale === "log" && logTicks(values);
      const range = [values[0], values.at(-1)].map(ticks ? Math.log10 : Number);
      return axis(plain(name), { type: scale, showgrid: false, range, ...(ticks && { tickvals: ticks, ticktext: ticks.map(short) }) });
    };
    const ticks = logged && logTicks(known(floored).length ? known(floored) : [1]);
    if (!y) {
      const line = { x: x.values, y: floored[0], mode: "lines", line: { color: colour("accent") }, hovertemplate: "%{y:,} at %{x:,}<extra></extra>" };
      const yaxis = axis("", { domain: [0.12, 1], ...(logged && { type: "log", tickvals: ticks, ticktext: ticks.map(short) }) });
      const yaxis2 = { domain: [0, 0.1], visible: false, fixedrange: true };
      return [[line, ...runMarks(points, "y2")], { xaxis: { ...along(x), anchor: "y2" }, yaxis, yaxis2 }];
    }
    const shades = SHADES[quantity][Number(dark.matches)];
    const surface = {
      type: "heatmap", x: x.values, y: y.values, customdata: grid, hoverongaps: false,
      zsmooth: grid.flat().includes(null) ? false : isEven(x) && isEven(y) ? "fast" : "best",
      z: logged ? floored.map((row) => row.map((value) => value && Math.log10(value))) : grid,
      ...(!logged && { zmin: 0, zmax: Math.max(...grid.flat()) || 1 }),
      colorscale: shades.map((shade, place) => [place / 2, shade]),
      colorbar: { thickness: 8, outlinewidth: 0, xpad: 4, ypad: 0, exponentformat: "e", ...(logged && { tickvals: ticks.map(Math.log10), ticktext: ticks.map(short) }) },
      hovertemplate: "%{customdata:,} at %{x:,}, %{y:,}<extra></extra>",
    };
    return [[surface, ...runMarks(points, "y")], { xaxis: along(x), yaxis: along(y), margin: { t: 10, r: 58, b: 40, l: 56 } }];
  }

  function tree({ runs }) {
    const lines = (some, points, line) => {
      const ends = some.flatMap((run) => [...points(run), [null, null]]);
      return { x: ends.map(([x]) => x), y: ends.map(([, y]) => y), mode: "lines", line, hoverinfo: "skip" };
    };
    const along = (run) => [[run.from - 1, run.row], [run.to, run.row]];
    const forks = runs.filter((run) => run.parentRow !== null && run.parentRow !== run.row);
    const ends = (some, marker) => ({
      x: some.map((run) => run.to), y: some.map((run) => run.row), customdata: some.map((run) => run.run), meta: "runs", text: some.map((run) => run.from),
      mode: "markers", marker, cliponaxis: false, hovertemplate: "Run %{customdata}: iterations %{text} to %{x}<extra></extra>",
    });
    const rows = Math.max(...runs.map((run) => run.row)) + 1;
    const labels = { x: runs.map((run) => run.to), y: runs.map((run) => run.row - 0.12), text: runs.map((run) => run.run), mode: "text", textposition: "top center", hoverinfo: "skip" };
    return [[
      lines(forks, (run) => [[run.from - 1, run.parentRow], [run.from - 1, run.row]], { color: colour("accent"), width: 1, dash: "dot" }),
      lines(runs.filter((run) => run.from === 1), along, { color: colour("ink"), width: 3 }),
      lines(runs.filter((run) => run.from > 1), along, { color: colour("accent"), width: 3 }),
      ends(runs.filter((run) => !run.best), { color: colour("paper"), size: 8, line: { color: colour("ink"), width: 1 } }),
      ends(runs.filter((run) => run.best), { color: "#ffc53d", size: 15, symbol: "star", line: { color: "#18212f", width: 1 } }),
      ...(runs.length <= 40 && rows <= 8 && innerWidth > 700 ? [labels] : []),
    ], { xaxis: counting("Iteration", Math.max(...runs.map((run) => run.to))), yaxis: axis("", { visible: false, range: [rows - 0.4, -0.8] }), margin: { t: 10, r: 16, b: 40, l: 16 } }];
  }

  function curve({ iterations, values, chain, burnIn, curve, limit, target }) {
    const dots = (name, keep, marker) => ({
      name, x: iterations.filter(keep), y: values.filter((_, place) => keep(iterations[place])), mode: "markers", marker,
      hovertemplate: "%{y:,.5~g} at iteration %{x}<extra></extra>",
    });
    const across = (y0, y1, look) => ({ type: y0 === y1 ? "line" : "rect", xref: "paper", x0: 0, x1: 1, y0, y1, layer: "below", line: { width: 0 }, ...look });
    const traces = [
      dots("Burn-in", (n) => n <= burnIn, { color: colour("edge"), symbol: "x", size: 6 }),
      dots("Iteration", (n) => n > burnIn, { color: colour("ink"), size: iterations.length > 100 ? 3.5 : 5, opacity: 0.7 }),
    ];
    const edges = limit ? [limit.mean - 1.96 * limit.sd, limit.mean + 1.96 * limit.sd] : [];
    const seen = [...values.filter((value) => value !== null), ...edges, target.aim - target.width, target.aim + target.width];
    const low = target.bound === "at_most" ? Math.min(...seen) : target.aim - target.width;
    const high = target.bound === "at_least" ? Math.max(...seen) : target.aim + target.width;
    const shapes = [across(low, high, { name: "Target band", fillcolor: colour("band"), opacity: 0.7 })];
    if (chain) {
      traces.push({
        x: chain.iterations, y: chain.values, customdata: chain.runs, meta: "runs", name: "Earlier runs of its chain", mode: "markers", marker: { color: colour("soft"), size: 4, opacity: 0.55 },
        hovertemplate: "%{y:,.5~g} at iteration %{x}, in run %{customdata}<extra></extra>",
      });
      shapes.push(...chain.changes.map((x) => ({ type: "line", yref: "paper", y0: 0, y1: 1, x0: x, x1: x, layer: "below", line: { color: colour("edge"), width: 0.7, dash: "dot" } })));
    }
    if (curve) traces.push({ name: "Fitted curve", x: curve.iterations, y: curve.values, mode: "lines", line: { color: colour("accent"), width: 2.5 }, hoverinfo: "skip" });
    if (limit) {
      shapes.push(across(...edges, { fillcolor: colour("accent"), opacity: 0.16 }));
      shapes.push(across(limit.mean, limit.mean, { name: "Estimate", line: { color: colour("accent"), width: 1.5, dash: "dash" } }));
    }
    return [traces, { xaxis: counting("Iteration", iterations.at(-1)), yaxis: axis(""), shapes }];
  }

  const mapTable = ({ x, y, grid, allowed, quantity }) => [
    [x.name, ...(y ? [y.name] : []), { misfit: "expected misfit", doubt: "sd of the misfit", gain: "knowledge gradient" }[quantity]],
    ...grid.flatMap((row, i) => row.map((value, j) => [x.values[j], ...(y ? [y.values[i]] : []), !allowed || allowed[i][j] ? value : null])),
  ];
  const curveTable = ({ name, iterations, values, chain, curve }) => [
    ["iteration", name, "source"],
    ...(chain?.iterations ?? []).map((iteration, i) => [iteration, chain.values[i], `run ${chain.runs[i]}`]),
    ...iterations.map((iteration, i) => [iteration, values[i], "this run"]),
    ...(curve?.iterations ?? []).map((iteration, i) => [iteration, curve.values[i], "fitted curve"]),
  ];

  Object.assign(Charts.kinds, {
    misfit: { draw: misfit, table: ({ batches, misfits }) => [["batches", "misfit"], ...batches.map((batch, i) => [batch, misfits[i]])] },
    map: { draw: map, table: mapTable },
    tree: { draw: tree, table: ({ runs }) => [["run", "parent", "first iteration", "last iteration"], ...runs.map((run) => [run.run, run.parent, run.from, run.to])] },
    curve: { draw: curve, table: curveTable },
  });
})();
