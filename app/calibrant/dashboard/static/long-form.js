// For the forms of a campaign and a model. The server reads and redraws the form. This only saves
// the page from reloading each time.
"use strict";
(() => {
  const form = document.querySelector("form[data-long]");
  const address = form.getAttribute("action"); // form.action is the buttons of that name
  const post = (path, body) => fetch(path, { method: "POST", body, headers: { Accept: "text/html" } });
  const LARGEST = 8 * 2 ** 20; // the server's limit for a request
  let busy = false, costTimer, costTurn = 0;

  function complain(words) {
    const connection = document.getElementById("connection");
    connection.hidden = !words;
    connection.textContent = words;
  }

  // The server's own refusal would replace the page, and what was typed with it.
  function isTooLarge() {
    const sizes = [...new FormData(form).values()].map((value) => (value.size ?? value.length) + 100);
    if (sizes.reduce((sum, size) => sum + size, 0) <= LARGEST) return false;
    for (const input of form.querySelectorAll("[type=file]")) input.value = "";
    complain("That is over 8 MiB, which is the limit for one upload. Choose fewer or smaller files.");
    return true;
  }

  async function redraw(button) {
    busy = true;
    const response = await post(address, new FormData(form, button)).catch(() => null);
    const page = response?.ok && new DOMParser().parseFromString(await response.text(), "text/html");
    busy = false;
    if (response?.redirected) return complain("You are signed out. Sign in in another tab, then reload this one.");
    if (!page) return complain("The server did not accept that. What you entered is still here: try again.");
    complain("");
    for (const open of form.querySelectorAll("details[id][open]")) page.getElementById(open.id)?.toggleAttribute("open", true);
    form.replaceChildren(...page.getElementById(form.id).children);
    const wanted = form.querySelector("[data-focus]").dataset.focus || button.id;
    (form.querySelector("[aria-invalid]") ?? document.getElementById(wanted))?.focus();
  }

  async function showCost() {
    const [fields, turn] = [new FormData(form), ++costTurn];
    for (const name of [...fields.keys()]) if (/(upload|table|workbook|-data)$/.test(name)) fields.delete(name);
    const response = await post(`${address}/cost`, new URLSearchParams(fields)).catch(() => null);
    const html = response?.ok && !response.redirected && (await response.text());
    if (html && turn === costTurn) document.getElementById("cost").innerHTML = html;
  }

  form.addEventListener("submit", (event) => {
    if (isTooLarge()) return event.preventDefault();
    if (!event.submitter || event.submitter.value === form.dataset.long) return;
    event.preventDefault();
    if (!busy) redraw(event.submitter);
  });
  form.addEventListener("change", ({ target }) => {
    if (target.dataset.presses && target.value) document.getElementById(target.dataset.presses).click();
  });
  // Enter would otherwise send the whole form, and so start a campaign.
  form.addEventListener("keydown", (event) => {
    const part = event.key === "Enter" && event.target.matches("input:not([type]), select") && event.target.closest("[data-enter]");
    if (!part) return;
    event.preventDefault();
    document.getElementById(part.dataset.enter).click();
  });
  if (document.getElementById("cost")) {
    form.addEventListener("input", () => {
      clearTimeout(costTimer);
      costTimer = setTimeout(showCost, 250);
    });
    // Coming Back to queue the same again is meant, unlike a second click.
    addEventListener("pageshow", () => (form.elements.nonce.value += Date.now()));
  }
  form.querySelector("[aria-invalid]")?.focus();
})();
