// For the admin's short forms. Every page works without it.
"use strict";
(() => {
  const secret = document.getElementById("secret");
  if (secret) {
    history.replaceState(null, "", location.href); // or reloading would make another
    const copy = document.getElementById("copy-secret");
    copy.hidden = !navigator.clipboard;
    copy.addEventListener("click", async () => {
      await navigator.clipboard.writeText(secret.value);
      copy.textContent = "Copied";
    });
    secret.focus();
    secret.select();
    addEventListener("pagehide", () => secret.closest("section").remove()); // not there on coming Back
  }
  document.querySelector("[aria-invalid]")?.focus();
})();
