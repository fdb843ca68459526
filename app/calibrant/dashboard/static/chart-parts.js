// What every kind of chart shares. A kind has `draw`, which gives plotly's traces and layout for
// its data, and `table`, which gives the same data as rows under a header.
"use strict";
const Charts = (() => {
  const dark = matchMedia("(prefers-color-scheme: dark)");
  const mouse = matchMedia("(pointer: fine)"); // a finger that drags is scrolling the page
  const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
  // Plotly reads tags and entities in its labels.
  const plain = (text, most = 36) => (text.length > most ? `${text.slice(0, most - 1)}…` : text).replace(/[&<>%]/g, (c) => `&#${c.charCodeAt(0)};`);
  const short = (value) => value.toLocaleString("en", { notation: value < 0.001 && value > 0 ? "scientific" : "compact", maximumSignificantDigits: 2 });

  const axis = (title, more) => ({
    title: { text: title, standoff: 8 }, automargin: true, fixedrange: true, zeroline: false,
    gridcolor: colour("rule"), linecolor: colour("rule"), exponentformat: "SI", separatethousands: true, minexponent: 5, ...more,
  });
  const counting = (title, last) => axis(title, { showgrid: false, rangemode: "tozero", ...(last < 8 && { dtick: 1 }) });

  function logTicks(values) {
    const [low, high] = [Math.min(...values), Math.max(...values)].map(Math.log10);
    const digits = high - low > 3 ? [1] : high - low > 0.8 ? [1, 3] : [1, 1.5, 2, 3, 4, 5, 7];
    const ticks = [];
    for (let power = Math.floor(low); power <= Math.ceil(high); power += Math.ceil((high - low + 0.1) / 7)) {
      ticks.push(...digits.map((digit) => digit * 10 ** power));
    }
    return ticks;
  }

  function faded(name, opacity) {
    const digits = colour(name).slice(1);
    const pairs = digits.length === 3 ? [...digits].map((digit) => digit + digit) : digits.match(/../g);
    return `rgba(${pairs.map((pair) => parseInt(pair, 16))},${opacity})`;
  }

  // With no spread into arguments, which fails on a long list.
  const extent = (values) => values.reduce(([low, high], value) => (value === null ? [low, high] : [Math.min(low, value), Math.max(high, value)]), [Infinity, -Infinity]);

  return { kinds: {}, dark, mouse, colour, faded, plain, short, axis, counting, logTicks, extent };
})();
