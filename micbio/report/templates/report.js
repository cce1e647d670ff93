"use strict";
for (const table of document.querySelectorAll("table")) {
  const body = table.tBodies[0];
  const rows = [...body.rows].map((element) => {
    const cells = [...element.cells].map((cell) => cell.textContent);
    return { element, cells, text: cells.join("\n").toLowerCase() };
  });
  const filter = document.getElementById(`${table.id}-filter`);
  const collator = new Intl.Collator(undefined, { numeric: true });

  const show = () => {
    const words = filter.value.toLowerCase().split(/\s+/);
    const kept = rows.filter((row) => words.every((word) => row.text.includes(word)));
    body.replaceChildren();
    body.append(...kept.map((row) => row.element));
    document.getElementById(`${table.id}-count`).textContent = `${kept.length} of ${rows.length} rows`;
  };
  filter.addEventListener("input", show);

  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      const compare = "numeric" in heading.dataset ? (a, b) => a - b : collator.compare;
      rows.sort((a, b) => {
        const [x, y] = [a.cells[column], b.cells[column]];
        return (x === "") - (y === "") || sign * compare(x, y); // empty cells go last
      });
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      show();
    });
  });
}
