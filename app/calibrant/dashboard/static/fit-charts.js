// Charts of the answer and of runs compared: a Chart of report/chart.py, pairs, and parallel coordinates.
"use strict";
(() => {
  const { mouse, colour, faded, plain, axis, counting, extent } = Charts;
  const MOST_KEYS_NAMED = 12;
  const VALUE = ":,.6~g";

  const logged = (ends) => ends.map(Math.log10);
  function scaled(title, scale, range, more) {
    if (scale !== "log") return axis(title, { type: scale, ...(range && { range }), ...more });
    return axis(title, { type: "log", minorloglabels: "complete", ...(range && { range: logged(range) }), ...more });
  }

  // A step holds from each x to the next.
  function steps(xs, values) {
    const bins = values.slice(0, -1).flatMap((value, i) => (value === null ? [] : [[xs[i], value], [xs[i + 1], value]]));
    return { x: bins.map(([x]) => x), y: bins.map(([, y]) => y) };
  }

  function traceOf({ kind, name, style, values, upper }, chart, xs, narrow) {
    const rows = values.flatMap((value, i) => (value === null ? [] : [i]));
    const pick = (column) => rows.map((i) => column[i]);
    const [tint, [x, y]] = [faded(style.colour, style.opacity), chart.sideways ? "yx" : "xy"];
    const where = chart.keys ? "%{text}" : `${plain(chart.x.title)} %{${x}${VALUE}}`;
    const across = chart.keys && !["keys", "date"].includes(chart.x.scale) ? `<br>${plain(chart.x.title)}: %{${x}${VALUE}}` : "";
    const common = { name: plain(name, 60), type: "scatter", mode: "lines", hoverinfo: "skip" };
    const marks = {
      ...common, x: pick(xs), y: pick(values), hoverinfo: undefined, text: chart.keys && pick(chart.keys).map((key) => plain(key)),
      hovertemplate: `${where}${across}<br>${plain(chart.y.title)}: %{${y}${VALUE}}<extra>${plain(name)}</extra>`,
      ...(chart.runs && { customdata: pick(chart.runs), meta: "runs" }),
    };
    const line = { color: tint, dash: style.dash, width: 2 };
    const size = { star: 15, diamond: 2 }[style.symbol] ?? 0;
    switch (kind) {
      case "dots": {
        const usual = xs.length > 1000 ? 3 : xs.length > 100 ? 4.5 : 7;
        const own = style.symbol === "star" ? size : usual + size + 4 * Boolean(chart.runs && size && rows.length < 50);
        return { ...marks, mode: "markers", marker: { color: tint, symbol: style.symbol, size: own, opacity: rows.length > 1000 ? 0.6 : 1 } };
      }
      case "line":
        return { ...marks, mode: rows.length === 1 ? "markers" : "lines", line: { ...line, width: rows.length > 1000 ? 1.2 : 2 } };
      case "bars":
        return { ...marks, type: "bar", mode: undefined, marker: { color: tint }, width: 0.6, texttemplate: `%{${y}:.1f}%`, textposition: "auto" };
      case "band":
        return { ...common, x: [...pick(xs), ...pick(xs).reverse()], y: [...pick(values), ...pick(upper).reverse()], fill: "toself", fillcolor: tint, line: { width: 0 } };
      case "spans": {
        const width = chart.sideways ? (style.colour === "aim" ? 18 : 7) : Math.min(Math.max((narrow ? 150 : 400) / xs.length, 1), 10);
        return { ...common, x: rows.flatMap((i) => [xs[i], xs[i], null]), y: rows.flatMap((i) => [values[i], upper[i], null]), line: { color: tint, width } };
      }
      case "steps":
        return { ...common, ...steps(xs, values), line: { ...line, width: 1.5 } };
      case "histogram":
        return { ...common, ...steps(xs, values), fill: "tozeroy", fillcolor: tint, line: { color: colour(style.colour), width: 1 } };
    }
  }

  function shapeOf({ kind, name, style, ends }, chart) {
    const everyY = chart.layers.flatMap((layer) => layer.values);
    const [low, high] = extent(kind === "x" ? chart.xs : everyY);
    const [along, other] = (kind === "x") !== chart.sideways ? "xy" : "yx";
    const tint = faded(style.colour, style.opacity);
    const look = ends[0] === ends[1] ? { type: "line", line: { color: tint, dash: style.dash, width: 1.2 } } : { type: "rect", fillcolor: tint, line: { width: 0 }, layer: "below" };
    const [from, to] = [ends[0] ?? Math.min(low, ends[1]), ends[1] ?? Math.max(high, ends[0])];
    return { name, ...look, [`${along}0`]: from, [`${along}1`]: to, [`${other}ref`]: "paper", [`${other}0`]: 0, [`${other}1`]: 1 };
  }

  function diagonal({ name, style }, chart) {
    const every = [chart.xs, ...chart.layers.map((layer) => layer.values)].flat();
    const ends = extent(every.filter((value) => value > 0 || chart.x.scale !== "log"));
    return { name, x: ends, y: ends, mode: "lines", hoverinfo: "skip", line: { color: colour(style.colour), dash: style.dash, width: 1.2 } };
  }

  function axisAlong({ x, xs, keys, sideways }, narrow) {
    if (x.scale === "count") return counting(plain(x.title), xs.at(-1));
    if (x.scale !== "keys") return scaled(plain(x.title), x.scale, x.range, { showgrid: false });
    const stride = sideways ? 1 : Math.ceil(xs.length / (narrow ? 4 : MOST_KEYS_NAMED));
    const named = xs.filter((_, i) => i % stride === 0);
    const ticks = { tickvals: named, ticktext: named.map((i) => plain(keys[i], narrow ? 16 : 28)), showgrid: false };
    return sideways ? axis("", { ...ticks, range: [xs.length - 0.5, -0.5], ticklabelstandoff: 6 }) : axis(plain(x.title), ticks);
  }

  function layers(chart, narrow) {
    // As text, since plotly would put a number of milliseconds in the browser's time zone.
    const xs = chart.x.scale === "date" ? chart.xs.map((seconds) => new Date(1000 * seconds).toISOString().slice(0, -1)) : chart.xs;
    const traces = chart.layers.map((layer) => traceOf(layer, chart, xs, narrow));
    traces.unshift(...chart.guides.filter(({ kind }) => kind === "diagonal").map((guide) => diagonal(guide, chart)));
    const shapes = chart.guides.filter(({ kind }) => kind !== "diagonal").map((guide) => shapeOf(guide, chart));
    const isHistogram = chart.layers.some(({ kind }) => kind === "histogram");
    const [along, up] = [axisAlong(chart, narrow), scaled(plain(chart.y.title), chart.y.scale, chart.y.range)];
    if (chart.sideways) {
      const turned = traces.map((trace) => ({ ...trace, x: trace.y, y: trace.x, orientation: trace.type === "bar" ? "h" : undefined, cliponaxis: false }));
      return [turned, { xaxis: up, yaxis: along, shapes }, { height: 26 * Math.max(xs.length, 3) + 60 }];
    }
    if (isHistogram) {
      along.title = undefined; // the caption names it
      return [traces, { xaxis: along, yaxis: { ...up, rangemode: "tozero", showticklabels: false, showgrid: false }, shapes, margin: { t: 10, r: 14, b: 24, l: 24 } }];
    }
    along.fixedrange = up.fixedrange = !mouse.matches;
    const zoom = { dragmode: mouse.matches && "zoom", uirevision: chart.title + chart.y.scale };
    return [traces, { xaxis: along, yaxis: up, shapes, ...zoom }];
  }

  function layersTable({ x, y, xs, keys, layers }) {
    const columns = layers.flatMap(({ name, column, values, upper }) => {
      const heading = column ?? (name || y.title);
      return upper ? [[`${heading}, low`, values], [`${heading}, high`, upper]] : [[heading, values]];
    }).reverse();
    if (layers.some(({ kind }) => kind === "histogram")) {
      const header = [`${x.title}, from`, `${x.title}, to`, ...columns.map(([heading]) => `${heading}, ${y.title.toLowerCase()}`)];
      return [header, ...xs.slice(1).map((to, i) => [xs[i], to, ...columns.map(([, values]) => values[i])])];
    }
    const isKeyed = ["keys", "date"].includes(x.scale) || keys?.every((key, i) => Number(key) === xs[i]);
    columns.unshift(...(isKeyed ? [[x.title, keys]] : [...(keys ? [["Key", keys]] : []), [x.title, xs]]));
    return [columns.map(([heading]) => heading), ...xs.map((_, i) => columns.map(([, values]) => values[i]))];
  }

  function pairs({ axes, correlations }) {
    const [count, traces, layout] = [axes.length, [], { annotations: [], margin: { t: 6, r: 10, b: 50, l: 60 } }];
    const domain = (place) => [(place + 0.04) / count, (place + 0.96) / count];
    let panel = 0;
    for (const [row, down] of axes.entries()) {
      for (const [column, across] of axes.slice(0, row + 1).entries()) {
        const id = panel++ ? panel : "";
        const on = { xaxis: `x${id}`, yaxis: `y${id}` };
        const side = (own, isOuter, more) => scaled(isOuter ? plain(own.name, 20) : "", own.scale, own.range, { showticklabels: isOuter, nticks: 4, showgrid: false, showline: true, mirror: true, ...more });
        layout[`xaxis${id}`] = side(across, row === count - 1, { domain: domain(column), anchor: on.yaxis });
        const place = { domain: domain(count - 1 - row), anchor: on.xaxis };
        if (row === column) {
          layout[`yaxis${id}`] = axis(row ? "" : plain(down.name, 20), { ...place, rangemode: "tozero", showticklabels: false, showgrid: false, showline: true, mirror: true });
          traces.push({ ...on, ...steps(down.edges, down.densities), mode: "lines", fill: "tozeroy", fillcolor: faded("accent", 0.32), line: { color: colour("accent"), width: 1 }, hoverinfo: "skip" });
          continue;
        }
        layout[`yaxis${id}`] = side(down, column === 0, place);
        const hovertemplate = `${plain(across.name)}: %{x${VALUE}}<br>${plain(down.name)}: %{y${VALUE}}<extra></extra>`;
        traces.push({ ...on, x: across.draws, y: down.draws, cliponaxis: false, mode: "markers", marker: { color: faded("accent", 0.4), size: count > 4 ? 3 : 4.5 }, hovertemplate });
        traces.push({ ...on, x: [across.best], y: [down.best], mode: "markers", cliponaxis: false, marker: { color: colour("best"), symbol: "star", size: 12, line: { color: "#18212f", width: 1 } }, hovertemplate });
        const r = correlations[row][column];
        layout.annotations.push({ text: `r = ${r.toFixed(2)}`, xref: `x${id} domain`, yref: `y${id} domain`, x: r > 0 ? 0.02 : 0.98, y: 0.98, showarrow: false });
      }
    }
    const cell = Math.min(230, 1000 / count, Math.max((innerWidth - 140) / count, 95));
    return [traces, layout, { minWidth: 95 * count + 50, maxWidth: 1.25 * cell * count + 70, height: cell * count + 56 }];
  }

  // From an axis's values to places between 0 and 1, and back.
  function placing({ values, log }) {
    const ends = extent(values);
    const isLog = log && ends[1] > 0;
    const least = isLog ? extent(values.filter((value) => value > 0))[0] : ends[0];
    const warp = isLog ? (value) => Math.log(Math.max(value, least)) : Number;
    const [low, reach] = [warp(least), warp(ends[1]) - warp(least)];
    return {
      isLog, isEmpty: ends[0] > ends[1],
      placeOf: (value) => (value === null ? null : reach ? (warp(value) - low) / reach : 0.5),
      valueAt: (place) => (isLog ? Math.exp : Number)(low + place * reach),
      // Enough to tell a hundredth of the axis apart.
      digits: Math.min(Math.max(isLog ? 2 - Math.floor(Math.log10(reach || 1)) : 3 + Math.floor(Math.log10(Math.max(...ends.map(Math.abs)) / reach || 1)), 3), 12),
    };
  }

  function parallel({ axes, runs, best }, narrow) {
    const scales = axes.map(placing);
    const point = (index, place) => (narrow ? { x: place, y: index } : { x: index, y: place });
    const lines = (rows, line, name) => {
      const each = (value) => rows.flatMap((row) => [...axes.map((_, index) => value(row, index)), null]);
      return {
        ...point(each((_, index) => index), each((row, index) => scales[index].placeOf(axes[index].values[row]))), name, mode: "lines", line, meta: "runs",
        customdata: each((row) => runs[row]), text: each((row, index) => axes[index].values[row]), hovertemplate: "Run %{customdata}: %{text}<extra></extra>",
      };
    };
    // The runs come best first. The better ones are drawn last, and stronger.
    const faint = Math.min(1, Math.max(12 / Math.sqrt(runs.length), 0.25));
    const groups = [[0.5, 1, "edge", 0.7 * faint, "Worse half"], [0.25, 0.5, "soft", 0.6 * faint, "Best half"], [0.1, 0.25, "accent", 0.5 * faint, "Best quarter"], [0, 0.1, "accent", faint, "Best tenth"]];
    const rows = [...runs.keys()];
    const traces = groups.map(([from, to, shade, opacity, name]) => lines(rows.slice(Math.ceil(from * rows.length), Math.ceil(to * rows.length)), { color: faded(shade, opacity), width: runs.length > 200 ? 1 : 1.5 }, name));
    if (best !== null) traces.push(lines([runs.indexOf(best)], { color: colour("best"), width: 3 }, "At the best values"));
    const shapes = axes.map((_, index) => {
      const [from, to] = [point(index, 0), point(index, 1)];
      return { type: "line", x0: from.x, y0: from.y, x1: to.x, y1: to.y, line: { color: colour("soft"), width: 1 } };
    });
    const label = (value, digits) => value.toLocaleString("en", { maximumSignificantDigits: digits, notation: value && (Math.abs(value) < 1e-3 || Math.abs(value) >= 1e7) ? "scientific" : "standard" });
    const annotations = scales.flatMap((scale, index) => (scale.isEmpty ? [] : [0, 0.5, 1]).map((place) => ({
      ...point(index, place), text: label(scale.valueAt(place), scale.digits), showarrow: false, font: { size: 10 }, bgcolor: faded("paper", 0.8),
      ...(narrow ? { yanchor: "bottom", xanchor: ["left", "center", "right"][2 * place] } : { yanchor: ["top", "middle", "bottom"][2 * place], xanchor: place === 0.5 ? "left" : "center" }),
    })));
    const most = narrow ? 13 : Math.floor(150 / axes.length);
    const names = axis("", {
      tickvals: [...axes.keys()], ticktext: axes.map(({ name }, index) => plain(name, most) + (scales[index].isLog ? "<br>(log scale)" : "")), tickangle: 0,
      tickfont: { color: colour("ink") }, showgrid: false, fixedrange: false, range: narrow ? [axes.length - 0.8, -0.5] : [-0.35, axes.length - 0.65],
    });
    const places = { visible: false, range: narrow ? [-0.03, 1.03] : [-0.08, 1.08] };
    const [xaxis, yaxis] = narrow ? [places, names] : [names, places];
    return [traces, { xaxis, yaxis, shapes, annotations, dragmode: mouse.matches && "select", margin: { t: 4, r: 4, b: 4, l: 4 } }, { height: narrow ? 62 * axes.length + 20 : 340 }];
  }

  // A stretch dragged along an axis becomes a filter of the page, in place of any on that column.
  function filterBy({ axes }, range, narrow) {
    const [along, across] = (narrow ? [range.x, range.y] : [range.y, range.x]).map(extent);
    const middle = Math.min(Math.max(Math.round((across[0] + across[1]) / 2), 0), axes.length - 1);
    const [{ key }, scale] = [axes[middle], placing(axes[middle])];
    if (scale.isEmpty) return;
    const query = new URLSearchParams(location.search);
    const [keys, lows, highs] = ["column", "low", "high"].map((name) => query.getAll(name));
    const ends = along.map((place) => (place <= 0 || place >= 1 ? "" : Number(scale.valueAt(place).toPrecision(scale.digits))));
    const old = keys.map((each, i) => [each, lows[i] ?? "", highs[i] ?? ""]);
    const [, low = "", high = ""] = old.find(([each, ...given]) => each === key && given.join("")) ?? [];
    const filters = [...old.filter(([each]) => each !== key), [key, ends[0] === "" ? low : ends[0], ends[1] === "" ? high : ends[1]]];
    for (const name of ["column", "low", "high", "page"]) query.delete(name);
    for (const filter of filters) ["column", "low", "high"].forEach((name, i) => query.append(name, filter[i]));
    location.assign(`?${query}#selection`);
  }

  Object.assign(Charts.kinds, {
    layers: { draw: layers, table: layersTable },
    pairs: { draw: pairs, table: ({ axes }) => [axes.map(({ name }) => name), ...axes[0].draws.map((_, i) => axes.map(({ draws }) => draws[i]))] },
    parallel: { draw: parallel, select: filterBy, table: ({ axes, runs }) => [["Run", ...axes.map(({ name }) => name)], ...runs.map((run, i) => [run, ...axes.map(({ values }) => values[i])])] },
  });
})();
