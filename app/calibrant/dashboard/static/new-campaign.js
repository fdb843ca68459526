// The server reads and redraws the form. This only saves the page from reloading each time.
"use strict";
(() => {
  const form = document.getElementById("new-campaign");
  const address = form.getAttribute("action"); // form.action is the buttons of that name
  const post = (path, body) => fetch(path, { method: "POST", body, headers: { Accept: "text/html" } });
  let busy = false, costTimer, costTurn = 0;

  async function redraw(button) {
    busy = true;
    const response = await post(address, new FormData(form, button)).catch(() => null);
    const page = response?.ok && new DOMParser().parseFromString(await response.text(), "text/html");
    busy = false;
    const connection = document.getElementById("connection");
    connection.hidden = Boolean(page);
    if (!page) {
      connection.textContent = response?.status === 401
        ? "You are signed out. Sign in in another tab, then reload this one."
        : response?.status === 413
          ? "That file is too large. Choose another."
          : "The server did not take that. What you entered is still here: try again.";
      return;
    }
    page.getElementById("advanced").open ||= document.getElementById("advanced").open;
    form.replaceChildren(...page.getElementById(form.id).children);
    const wanted = form.querySelector("[data-focus]").dataset.focus || button.id;
    (form.querySelector("[aria-invalid]") ?? document.getElementById(wanted))?.focus();
  }

  async function showCost() {
    const [fields, turn] = [new FormData(form), ++costTurn];
    for (const heavy of ["upload", "table", "workbook"]) fields.delete(heavy);
    const response = await post(`${address}/cost`, new URLSearchParams(fields)).catch(() => null);
    const html = response?.ok && (await response.text());
    if (html && turn === costTurn) document.getElementById("cost").innerHTML = html;
  }

  form.addEventListener("submit", (event) => {
    if (!event.submitter || event.submitter.value === "queue") return;
    event.preventDefault();
    if (!busy) redraw(event.submitter);
  });
  form.addEventListener("change", ({ target }) => {
    if (target.type === "file" && target.value) document.getElementById("read-table").click();
  });
  form.addEventListener("input", () => {
    clearTimeout(costTimer);
    costTimer = setTimeout(showCost, 250);
  });
  // Coming Back to queue the same again is meant, unlike a second click.
  addEventListener("pageshow", () => (form.elements.nonce.value += Date.now()));
  form.querySelector("[aria-invalid]")?.focus();
})();
