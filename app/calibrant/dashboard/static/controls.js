// Comforts for forms and menus. Every page works without them.
"use strict";
(() => {
  // A form marked data-view only chooses what the page shows, so the page changes in place.
  function show(form) {
    const query = new URLSearchParams(new FormData(form));
    for (const slider of form.querySelectorAll("[type=range][name]")) {
      if (slider.value === slider.max) query.delete(slider.name); // follow the latest
    }
    history.replaceState(null, "", `${form.getAttribute("action")}?${query}`);
    document.dispatchEvent(new Event("refresh"));
  }

  function scale(slider) {
    const [low, high, step] = ["low", "high", "step"].map((key) => Number(slider.dataset[key]));
    const [warp, unwarp] = "log" in slider.dataset ? [Math.log, Math.exp] : [Number, Number];
    const reach = warp(high) - warp(low);
    return {
      placeOf: (value) => (slider.max * (warp(value) - warp(low))) / reach,
      valueAt(place) {
        const exact = unwarp(warp(low) + (reach * place) / slider.max);
        const size = "log" in slider.dataset ? Math.min(exact, high - low) : high - low;
        const grain = step || 10 ** Math.floor(Math.log10(size) - 3);
        const origin = step ? low : 0;
        const value = origin + Math.round((exact - origin) / grain) * grain;
        return Math.min(Math.max(Number(value.toPrecision(12)), low), high);
      },
    };
  }

  function placeSliders() {
    for (const slider of document.querySelectorAll("[data-sets]:not(:focus)")) {
      const place = scale(slider).placeOf(Number(document.getElementById(slider.dataset.sets).value));
      if (Number.isFinite(place)) slider.value = place;
    }
  }

  document.addEventListener("input", ({ target }) => {
    if (target.dataset.sets) {
      document.getElementById(target.dataset.sets).value = scale(target).valueAt(target.value);
    } else placeSliders();
    if (target.matches("[data-view] [data-follows]")) show(target.form);
  });

  document.addEventListener("change", ({ target }) => {
    if (target.matches("[data-view] :is([data-sets], select):not([data-follows])")) show(target.form);
    if (target.type === "checkbox" && target.form?.matches("[data-view]")) show(target.form);
    limitTicks();
  });

  // A group of checkboxes may say how many can be ticked.
  function limitTicks() {
    for (const group of document.querySelectorAll("[data-most]")) {
      const isFull = group.querySelectorAll(":checked").length >= group.dataset.most;
      for (const box of group.querySelectorAll("[type=checkbox]")) box.disabled = isFull && !box.checked;
    }
  }

  let postedAt = -Infinity;
  document.addEventListener("submit", (event) => {
    if (event.defaultPrevented) return;
    if ((event.submitter?.formMethod || event.target.method) === "post") {
      const secondClick = event.timeStamp - postedAt < 1500;
      if (secondClick) event.preventDefault();
      else postedAt = event.timeStamp;
    } else if ("view" in event.target.dataset) {
      event.preventDefault();
      show(event.target);
    }
  });

  const openMenus = () => document.querySelectorAll("details.menu[open]");
  document.addEventListener("click", ({ target }) => {
    for (const menu of openMenus()) if (!menu.contains(target) || target.closest("a")) menu.open = false;
  });
  document.addEventListener("keydown", ({ key }) => {
    for (const menu of key === "Escape" ? openMenus() : []) {
      menu.open = false;
      menu.querySelector("summary").focus();
    }
  });

  document.addEventListener("refreshed", placeSliders);
  document.addEventListener("refreshed", limitTicks);
  placeSliders();
  limitTicks();
  const tab = document.querySelector(".tabs [aria-current]");
  if (tab) tab.parentElement.scrollLeft = tab.offsetLeft - tab.parentElement.clientWidth / 2;
})();
