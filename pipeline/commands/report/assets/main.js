// The list of cases, its search, and the choice of the open case, which the page's address remembers.

const CASES_AT_ONCE = 50;

let openCase = null;

function showCase(found, sizes = ON_SCREEN) {
  openCase = found;
  const absent = report.cases.length ? "No case fits the search." : "There are no cases.";
  byId("case").replaceChildren(found ? caseView(found, sizes, searchFor) : quiet(absent));
  for (const link of byId("cases").querySelectorAll(".case")) {
    link.setAttribute("aria-current", link.hash === `#case-${found?.number}`);
  }
}

const caseInAddress = () => report.cases[Number(location.hash.replace("#case-", "")) - 1];

function goToCase(found) {
  if (found && found !== openCase) showCase(found);
  if (byId("case").getBoundingClientRect().top < 0) byId("case").scrollIntoView();
}

function searchFor(account) {
  byId("search").value = account;
  byId("rule").value = "";
  listCases();
}

/** Returns the cases that fit the search. The whole id of an account or a subject finds that alone. */
function matchingCases() {
  const [text, rule] = [byId("search").value.trim(), byId("rule").value];
  const lowered = text.toLowerCase();
  const fits = (value) => value?.toLowerCase().includes(lowered);
  const accountFits = (id) => fits(id) || Object.values(attributesOf.get(id) ?? {}).some(fits);
  const transactionFits = ({ id, fields }) => fits(id) || Object.values(fields).some(fits);
  const caseFits = (found) =>
    fits(found.subject) || found.accounts.some(accountFits) || found.transactions.some(transactionFits);
  const cases = casesOf.get(text) ?? report.cases.filter(caseFits);
  return cases.filter((found) => !rule || Object.hasOwn(found.rules, rule));
}

/** Lists the cases that fit the search. The preferred case is opened if it is among them, or else the first. */
function listCases(preferred = openCase) {
  const cases = matchingCases();
  byId("count").textContent = `${whole(cases.length)} of ${counted(report.caseCount, "case")}`;
  const list = element("div", {});
  byId("cases").replaceChildren(list, paged(list, cases, CASES_AT_ONCE, caseLink));
  showCase(cases.includes(preferred) ? preferred : cases[0]);
}

function caseLink(found) {
  const [leading] = found.money;
  const link = element(
    "a",
    { class: "case", href: `#case-${found.number}` },
    element(
      "span",
      { class: "line" },
      element(
        "span",
        {},
        element("b", {}, `Case ${found.number} `),
        caseBadges(found),
      ),
      leading && element("b", {}, moneyOf(leading, shortAmount)),
    ),
    element("span", {}, sizeOfCase(found)),
    element("span", { class: "quiet" }, `${Object.keys(found.rules).join(", ")}: ${brief(subjectOf(found))}`),
  );
  link.addEventListener("click", () => goToCase(found)); // The address may name this case already.
  return link;
}

showOverview();
byId("rule").append(...report.rules.map(({ name }) => element("option", { value: name }, name)));
listCases(caseInAddress());
byId("search").addEventListener("input", () => listCases());
byId("rule").addEventListener("change", () => listCases());
addEventListener("hashchange", () => goToCase(location.hash ? caseInAddress() : report.cases[0]));
addEventListener("beforeprint", () => showCase(openCase, ON_PAPER));
addEventListener("afterprint", () => showCase(openCase));
