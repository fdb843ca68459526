// Keeps a page up to date. It fetches the page again and changes only what differs, so focus,
// scroll and typing are left alone. <main> says how often (data-refresh, in seconds), and which
// stream of events should bring that forward (data-events).
"use strict";
(() => {
  const main = document.querySelector("main");
  const connection = document.getElementById("connection");
  let timer, stream, fetching = false, wanted = false, restUntil = 0;

  const alike = (a, b) => a.nodeName === b.nodeName && (a.id || "") === (b.id || "");

  function copyAttributes(old, fresh) {
    const theirs = (name) => name === "open" && old.matches("details"); // the reader's choice
    for (const { name } of [...old.attributes]) {
      if (!fresh.hasAttribute(name) && !theirs(name)) old.removeAttribute(name);
    }
    for (const { name, value } of fresh.attributes) {
      if (old.getAttribute(name) !== value && !theirs(name)) old.setAttribute(name, value);
    }
  }

  function morph(old, fresh) {
    if (old.nodeType !== Node.ELEMENT_NODE) {
      if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    } else if (old.dataset.chart) {
      old.dataset.points = fresh.dataset.points; // the rest is plotly's
      old.ariaLabel = fresh.ariaLabel;
    } else {
      const value = fresh.value;
      copyAttributes(old, fresh);
      morphChildren(old, fresh);
      if ("follows" in old.dataset && !old.matches(":active")) old.value = value;
    }
  }

  // Nodes that stay are never moved, since moving one drops its focus.
  function morphChildren(old, fresh) {
    const ids = new Set([...fresh.children].map((child) => child.id));
    for (const child of [...old.children]) if (child.id && !ids.has(child.id)) child.remove();
    let here = old.firstChild;
    const dropUntil = (end) => {
      while (here !== end) {
        const gone = here;
        here = here.nextSibling;
        gone.remove();
      }
    };
    for (const child of [...fresh.childNodes]) {
      let match = here;
      if (child.id) while (match && !alike(match, child)) match = match.nextSibling;
      else if (child.nodeType === Node.ELEMENT_NODE && match?.nodeType === Node.TEXT_NODE) {
        match = match.nextElementSibling;
      }
      if (match && alike(match, child)) {
        dropUntil(match);
        here = match.nextSibling;
        morph(match, child);
      } else old.insertBefore(child, here);
    }
    dropUntil(null);
  }

  function complain(words) {
    connection.hidden = !words;
    if (connection.textContent !== words) connection.textContent = words;
  }

  async function load() {
    const address = location.href;
    const response = await fetch(address, { headers: { Accept: "text/html" } });
    if (response.redirected) return complain("You are signed out. Reload the page to sign in.");
    if (!response.ok) return complain(`This page is out of date: error ${response.status}.`);
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    complain("");
    if (address !== location.href) return;
    morph(main, fresh.querySelector("main"));
    document.title = fresh.title;
    document.dispatchEvent(new Event("refreshed"));
  }

  async function refresh() {
    if (fetching) return void (wanted = true);
    [fetching, wanted] = [true, false];
    const began = performance.now();
    await load().catch(() => complain("The server cannot be reached. Trying again."));
    // However fast events come, a page takes only a share of the server's time.
    restUntil = performance.now() + Math.max(400, 3 * (performance.now() - began));
    fetching = false;
    if (wanted) refresh();
    else plan(1000 * main.dataset.refresh);
  }

  function plan(delay) {
    clearTimeout(timer);
    // A browser has few connections to a host, so a hidden tab gives its own back.
    const events = !document.hidden && main.dataset.events;
    if (!events) stream = void stream?.close();
    else if (!stream || stream.readyState === EventSource.CLOSED) {
      stream = new EventSource(events);
      stream.onmessage = () => plan(0);
    }
    if (document.hidden || !main.dataset.refresh) return;
    const attempt = () => (fetching ? plan(200) : refresh());
    timer = setTimeout(attempt, Math.max(delay, restUntil - performance.now()));
  }

  document.addEventListener("visibilitychange", () => plan(0));
  document.addEventListener("refresh", refresh);
  plan(1000 * main.dataset.refresh);
})();
