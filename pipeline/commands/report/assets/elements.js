// Building the document. Text from records reaches it only as text nodes and attribute values.

const SVG_TAGS = new Set(["svg", "g", "line", "path", "polygon", "circle", "rect", "text", "title"]);

const byId = (id) => document.getElementById(id);

/** Spells out control characters and direction marks, so that no id can pass for another. */
const visible = (text) =>
  text.replace(/[\p{Cc}\p{Cf}]/gu, (mark) => `\\u${mark.codePointAt(0).toString(16).padStart(4, "0")}`);

/** Makes an element. Children may be nodes, text or lists of them; empty and false ones are skipped. */
function element(tag, attributes, ...children) {
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children.flat(Infinity)) {
    if (child || child === 0) node.append(child instanceof Node ? child : visible(String(child)));
  }
  return node;
}

const quiet = (...text) => element("p", { class: "quiet" }, text);
const notice = (...text) => element("p", { class: "notice" }, text);
const badge = (text, kind) => element("span", { class: `badge ${kind}` }, text);

/** An id in full. One click selects all of it. */
const wholeId = (id) => element("span", { class: "id" }, id);

/** A list of [label, content] pairs. */
const definitions = (pairs, attributes = {}) =>
  element(
    "dl",
    attributes,
    pairs.map(([label, content]) => [element("dt", {}, label), element("dd", {}, content)]),
  );

function button(attributes, onClick, ...children) {
  const node = element("button", { type: "button", ...attributes }, children);
  node.addEventListener("click", onClick);
  return node;
}

/** Appends items to `parent` a page at a time, and returns the line that offers the rest. */
function paged(parent, items, size, render) {
  const footer = element("p", { class: "more quiet" });
  let shown = 0;
  const showMore = (count) => {
    parent.append(...items.slice(shown, shown + count).map((item, i) => render(item, shown + i)));
    shown += count;
    footer.replaceChildren();
    if (shown >= items.length) return;
    const more = button({}, () => showMore(4 * size), "Show more");
    footer.append(`${shown.toLocaleString("en")} of ${items.length.toLocaleString("en")} are shown. `, more);
  };
  showMore(size);
  return footer;
}

/** A table, shown a page at a time. Each column has a `title`, a `cell` function and perhaps a `class`. */
function table(name, columns, items, pageSize) {
  const row = (tag, content) =>
    element(
      "tr",
      {},
      columns.map((column) => element(tag, { class: column.class ?? "" }, content(column))),
    );
  const head = element(
    "thead",
    {},
    row("th", (column) => column.title),
  );
  const body = element("tbody", {});
  const footer = paged(body, items, pageSize, (item) => row("td", (column) => column.cell(item)));
  return element("div", {}, element("table", { class: name }, head, body), footer);
}
