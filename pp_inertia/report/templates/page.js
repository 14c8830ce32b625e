const names = new Intl.Collator(undefined, { numeric: true });

function value(cell) {
  const text = cell.textContent.replaceAll(",", "");
  return text === "" ? -Number.MAX_VALUE : text === "∞" ? Number.MAX_VALUE : Number(text);
}

function compare(a, b) {
  return a.classList.contains("n") ? value(a) - value(b) : names.compare(a.textContent, b.textContent);
}

for (const header of document.querySelectorAll("th")) {
  header.addEventListener("click", () => {
    const table = header.closest("table");
    const direction = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of table.querySelectorAll("th")) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const column = header.cellIndex;
    const rows = [...table.tBodies[0].rows].sort((a, b) => direction * compare(a.cells[column], b.cells[column]));
    table.tBodies[0].replaceChildren(...rows);
  });
}
