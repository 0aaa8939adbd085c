"use strict";
// The page contains every design. Choosing a design only changes which one is visible.
const rows = [...document.querySelectorAll("tr[data-choose]")];
const PICK_RADIUS = 30; // A click or tap within this many pixels selects a point.

function choose(number) {
  const row = rows.find((each) => each.dataset.choose === number);
  if (!row) return;
  for (const part of document.querySelectorAll("[data-design]")) {
    part.hidden = part.dataset.design !== number;
  }
  for (const choice of document.querySelectorAll("[data-choose]")) {
    choice.setAttribute("aria-current", choice.dataset.choose === number);
  }
  const list = row.closest(".scroll");
  const top = row.offsetTop - list.scrollTop;
  if (top < 2 * row.offsetHeight || top > list.clientHeight - row.offsetHeight) {
    list.scrollTop = row.offsetTop - list.clientHeight / 2;
  }
}

function nearestPoint(plot, x, y) {
  let [nearest, least] = [null, PICK_RADIUS];
  for (const point of plot.querySelectorAll("[data-choose]")) {
    const box = point.lastElementChild.getBoundingClientRect();
    const distance = Math.hypot(box.x + box.width / 2 - x, box.y + box.height / 2 - y);
    if (distance < least) [nearest, least] = [point, distance];
  }
  return nearest;
}

document.addEventListener("click", ({ target, clientX, clientY }) => {
  const plot = target.closest(".plot");
  const choice = (plot && nearestPoint(plot, clientX, clientY)) || target.closest("[data-choose]");
  if (choice) choose(choice.dataset.choose);
});

document.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!step || event.altKey || event.metaKey) return;
  const next = rows[rows.findIndex((row) => row.getAttribute("aria-current") === "true") + step];
  if (next) choose(next.dataset.choose);
  event.preventDefault();
});

const chooseFromUrl = () => choose(location.hash.replace("#design-", ""));
addEventListener("hashchange", chooseFromUrl);
choose(document.querySelector("[data-design]:not([hidden])").dataset.design);
chooseFromUrl();
