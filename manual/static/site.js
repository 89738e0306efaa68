// Marks what site.css needs in order to fit tables, commands and equations to a narrow screen. The pages can be read without it.

/** A long name may then break after a _ or a /, and not in the middle of a word. */
function allowBreaks(word) {
  if (word.textContent.length < 19) return;
  word.classList.add("long");
  const parts = word.textContent.match(/[^_\/]*[_\/]+|[^_\/]+/g) ?? [];
  word.replaceChildren(...parts.flatMap((part, place) => (place ? [document.createElement("wbr"), part] : [part])));
}

/** Sentences cannot be read in three narrow columns, so a phone shows each row of such a table as a card. */
function markCards(table) {
  const headings = [...table.querySelectorAll("thead th")].map((cell) => cell.textContent.trim());
  const rows = [...table.querySelectorAll("tbody tr")];
  const meanLength = (column) => rows.reduce((sum, row) => sum + row.cells[column].textContent.length, 0) / rows.length;
  const lengths = headings.map((_, column) => meanLength(column));
  table.classList.toggle("long-labels", lengths[0] > 20);
  if (lengths.length < 3 || Math.max(...lengths.slice(1)) < 32) return;
  table.classList.add("cards");
  for (const cell of table.querySelectorAll("td")) {
    cell.dataset.heading = headings[cell.cellIndex];
    cell.classList.toggle("blank", !cell.textContent.trim());
  }
}

function element(tag, className, children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/** A line wraps first at a wide gap, as before a comment, and never within an option. What wraps is indented. */
function partLines(block) {
  const word = (text) => (text.startsWith("-") ? element("span", "option", [text]) : text);
  const part = (text) => (text.trim() ? element("span", "part", text.split(/( )/).map(word)) : text);
  const parts = (text) => text.replace(/^ {4,}/, "   ").split(/( {4,}(?![ =~]))/);
  const line = (text) => element("div", "", text ? parts(text).map(part) : [" "]);
  block.replaceChildren(...block.textContent.trimEnd().split("\n").map(line));
}

document.querySelectorAll("article code.literal span.pre").forEach(allowBreaks);
document.querySelectorAll("article table.docutils").forEach(markCards);
document.querySelectorAll("article :is(.highlight-none, .highlight-sh, .highlight-bat) pre").forEach(partLines);
