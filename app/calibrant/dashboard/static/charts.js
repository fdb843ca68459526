// Draws each [data-chart] from its data-points, and saves it as an image or as CSV.
"use strict";
(() => {
  const { kinds, dark, mouse, colour, plain } = Charts;
  const library = document.currentScript.dataset.plotly;
  const CONFIG = { displayModeBar: false, showSendToCloud: false, responsive: true, showTips: false, doubleClick: "reset" };
  const DRAWN_AT_ONCE = 8; // any more wait until they are scrolled near
  const IMAGE_WIDTH = 900;

  let loading;
  const loaded = () => (loading ??= new Promise((onload) => {
    document.head.append(Object.assign(document.createElement("script"), { src: library, onload }));
  }));
  const drawnFrom = new WeakMap();
  const pointsOf = (element) => JSON.parse(element.dataset.points);
  const isNarrow = (element) => element.closest(".card").clientWidth < 600;

  function figure(element, narrow) {
    const [data, layout, size] = kinds[element.dataset.chart].draw(pointsOf(element), narrow);
    return {
      data, size,
      layout: {
        paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)", showlegend: false, dragmode: false, hovermode: "closest",
        font: { family: getComputedStyle(element).fontFamily, size: 11, color: colour("soft") },
        hoverlabel: { bgcolor: colour("paper"), bordercolor: colour("edge"), font: { color: colour("ink") } },
        margin: { t: 10, r: 12, b: 40, l: 48 }, ...layout,
      },
    };
  }

  async function draw(element) {
    await loaded();
    await new Promise((resume) => setTimeout(resume)); // the page answers between charts
    if (!element.isConnected) return;
    const source = [dark.matches, isNarrow(element), element.dataset.points].join();
    const isNew = !drawnFrom.has(element);
    if (drawnFrom.get(element) === source) return;
    drawnFrom.set(element, source);
    const { data, layout, size } = figure(element, isNarrow(element));
    for (const [property, pixels] of Object.entries(size ?? {})) element.style[property] = `${pixels}px`;
    await Plotly.react(element, data, layout, CONFIG);
    if (size && !isNew) await Plotly.relayout(element, { autosize: true });
    if (isNew) listen(element);
    element.dataset.drawn = "";
  }

  function listen(element) {
    const runs = element.closest("[data-runs]")?.dataset.runs;
    element.on("plotly_click", ({ points: [point] }) => {
      if (runs && mouse.matches && point.data.meta === "runs" && point.customdata) location.assign(runs + point.customdata);
    });
    element.on("plotly_selected", (selection) => {
      if (selection?.range) kinds[element.dataset.chart].select?.(pointsOf(element), selection.range, isNarrow(element));
    });
  }

  // Unlike the page, an image has to carry its own title, legend and background.
  async function image(element, format) {
    await loaded();
    const { data, layout, size } = figure(element, false);
    for (const part of [...data, ...(layout.shapes ?? [])]) part.showlegend = Boolean(part.name);
    for (const name of layout.dragmode === "zoom" ? ["xaxis", "yaxis"] : []) {
      const shown = element.layout?.[name];
      if (shown?.autorange === false) layout[name].range = shown.range;
    }
    Object.assign(layout, {
      paper_bgcolor: colour("paper"), showlegend: true, margin: { ...layout.margin, t: 50, r: 30 },
      legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", traceorder: "normal" },
      title: { text: plain(element.ariaLabel, 90), x: 0.02, font: { size: 15, color: colour("ink") } },
    });
    const height = Math.max(size?.height ?? 0, 400) + 100;
    return Plotly.toImage({ data, layout }, { format, width: Math.max(IMAGE_WIDTH, size?.minWidth ?? 0), height, scale: format === "png" ? 2 : 1 });
  }

  function cell(value) {
    if (typeof value !== "string") return value ?? "";
    // A spreadsheet would run these as formulas, also where it splits cells at semicolons.
    const text = /^-[\d.]+$/.test(value) ? value : value.replace(/(^|;)(?=\s*[-=+@])/g, "$1'");
    return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  }

  function csv(element) {
    const rows = kinds[element.dataset.chart].table(pointsOf(element));
    return URL.createObjectURL(new Blob(rows.map((row) => `${row.map(cell)}\r\n`), { type: "text/csv" }));
  }

  document.addEventListener("click", async ({ target }) => {
    const format = target.dataset.save;
    if (!format) return;
    const element = target.closest(".chart").querySelector("[data-chart]");
    const name = element.ariaLabel.toLowerCase().match(/[\p{L}\p{N}_]+/gu)?.slice(0, 8).join("-") ?? "chart";
    const href = format === "csv" ? csv(element) : await image(element, format);
    Object.assign(document.createElement("a"), { href, download: `${name}.${format}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });

  const nearby = new IntersectionObserver(
    (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
    { rootMargin: "600px" },
  );
  function drawAll() {
    nearby.disconnect();
    document.querySelectorAll("[data-chart]").forEach((element, place) => (place < DRAWN_AT_ONCE ? draw(element) : nearby.observe(element)));
  }

  document.addEventListener("refreshed", drawAll);
  dark.addEventListener("change", drawAll);
  addEventListener("resize", drawAll);
  drawAll();
})();
