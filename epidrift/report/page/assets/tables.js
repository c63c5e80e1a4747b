// Aligns tables, and lets the long ones be sorted and searched.

const SORTED_FROM = 8;
const SEARCHED_FROM = 31;
const FIRST_ROWS = 30;
const collator = new Intl.Collator("en", { numeric: true, sensitivity: "base" });
const searchable = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** Gives a column's ranges one width, so that the medians before them line up. */
function alignRanges(ranges) {
  const longest = ranges.reduce((most, range) => Math.max(most, range.textContent.length), 0);
  for (const range of ranges) range.style.minWidth = `${0.85 * longest + 1.5}ch`;
}

function enlivenTable(figure) {
  const body = figure.querySelector("tbody");
  const rows = [...body.rows];
  const headings = [...figure.querySelectorAll("th")];
  headings.forEach((_, column) => alignRanges(rows.flatMap((row) => [...row.cells[column].querySelectorAll(".n > small")])));
  if (rows.length < SORTED_FROM) return;
  const search = Object.assign(document.createElement("input"), { type: "search", placeholder: "Search" });
  const more = Object.assign(document.createElement("button"), { className: "more" });
  let most = FIRST_ROWS;

  function show() {
    const wanted = searchable(search.value.trim());
    const found = wanted ? rows.filter((row) => searchable(row.cells[0].textContent).includes(wanted)) : rows;
    body.replaceChildren(...found.slice(0, most));
    more.hidden = found.length <= most;
    more.textContent = `Show all ${found.length.toLocaleString("en")}`;
  }

  headings.forEach((heading, column) => {
    const ordered = rows.some((row) => row.cells[column].dataset.order);
    if (!ordered && column > 0) return;
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.onclick = () => {
      const rising = heading.ariaSort ? heading.ariaSort === "descending" : column === 0;
      const sign = rising ? 1 : -1;
      // Rows with no figure come last either way.
      const order = (row) => {
        const value = parseFloat(row.cells[column].dataset.order);
        return Number.isNaN(value) ? Number.MAX_VALUE : sign * value;
      };
      const text = (row) => row.cells[column].textContent;
      rows.sort(ordered ? (a, b) => order(a) - order(b) : (a, b) => sign * collator.compare(text(a), text(b)));
      headings.forEach((each) => each.removeAttribute("aria-sort"));
      heading.ariaSort = rising ? "ascending" : "descending";
      show();
    };
  });

  if (rows.length < SEARCHED_FROM) return;
  search.ariaLabel = `Search ${figure.querySelector("h3").textContent}`;
  search.oninput = show;
  more.onclick = () => {
    most = Infinity;
    show();
  };
  addEventListener("beforeprint", more.onclick);
  figure.prepend(search);
  figure.querySelector(".scroll").after(more);
  show();
}
