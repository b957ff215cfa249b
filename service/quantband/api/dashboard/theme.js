// Light or dark: the system's choice, unless the button has changed it.
// This is a plain script, so that it runs before the first paint.
{
  const KEY = "quantband.theme";
  const root = document.documentElement;
  const system = () => (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  const withStorage = (use) => {
    try {
      return use(localStorage);
    } catch {
      return null; // Storage is blocked, so the choice lasts for this page only.
    }
  };

  root.dataset.theme = withStorage((storage) => storage.getItem(KEY)) ?? "";

  addEventListener("click", (event) => {
    if (event.target.id !== "theme") return;
    const chosen = (root.dataset.theme || system()) === "dark" ? "light" : "dark";
    root.dataset.theme = chosen === system() ? "" : chosen;
    withStorage((storage) => storage.setItem(KEY, root.dataset.theme));
  });
}
