for (const slider of document.querySelectorAll("figure input")) {
  const figure = slider.closest("figure");
  const show = (group, shown) => group.setAttribute("display", shown ? "inline" : "none");
  slider.addEventListener("input", () => {
    const position = Number(slider.value);
    for (const group of figure.querySelectorAll("[data-from]")) show(group, Number(group.dataset.from) <= position);
    for (const group of figure.querySelectorAll("[data-at]")) show(group, Number(group.dataset.at) === position);
    figure.querySelector("output").textContent = figure.querySelector(`[data-at="${position}"]`).dataset.caption;
  });
  slider.hidden = false;
}
