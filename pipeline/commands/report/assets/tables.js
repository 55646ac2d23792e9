// The tables of a case: its accounts, and its transactions.

const MAX_CASE_LINKS = 3;
const LONG_ID = 20;

const lines = (texts) => texts.map((text) => element("div", {}, text));

/** Names with their values. They wrap, so that any number of them fits the page. */
const namedValues = (values) =>
  Object.entries(values).map(([name, value]) => [
    element(
      "span",
      { class: "named" },
      element("span", { class: "quiet" }, `${name} `),
      value ?? "(missing)",
    ),
    " ",
  ]);

/** Money in and out for each account. The core comes first, and then the accounts that moved most. */
function accountTable(found, pageSize, onSearch) {
  const paid = groupBy(found.transactions, ({ source }) => source);
  const received = groupBy(found.transactions, ({ target }) => target);
  const core = new Set(found.core);
  const partlyListed = new Set(found.shortfalls.flatMap(({ centre }) => centre));
  const rows = found.accounts
    .map((account) => {
      const [incoming, outgoing] = [received.get(account) ?? [], paid.get(account) ?? []];
      const own = [...incoming, ...outgoing];
      return {
        account,
        incoming,
        outgoing,
        currencies: [...totals(own).keys()].sort(),
        weight: weightOf(own),
        isPartlyListed: partlyListed.has(account),
      };
    })
    .sort((a, b) => core.has(b.account) - core.has(a.account) || b.weight - a.weight);

  const hasAmounts = found.transactions.some(hasAmount);
  const columns = [
    {
      title: "account",
      cell: ({ account, isPartlyListed }) => [
        wholeId(account),
        isPartlyListed && [" ", badge("partly listed", "partial")],
        otherCases(account, found, onSearch),
      ],
    },
    found.money.some(({ currency }) => currency) && {
      title: "currency",
      class: "word",
      cell: ({ currencies }) => lines(currencies.map((each) => briefCurrency(each) || "unknown")),
    },
    hasAmounts && {
      title: "money in",
      class: "number",
      cell: (row) => sideTotals(row.incoming, row.currencies),
    },
    hasAmounts && {
      title: "money out",
      class: "number",
      cell: (row) => sideTotals(row.outgoing, row.currencies),
    },
    hasAmounts && { title: "in less out", class: "number", cell: netTotals },
    {
      title: "count in / out",
      class: "number",
      cell: ({ incoming, outgoing }) => `${whole(incoming.length)} / ${whole(outgoing.length)}`,
    },
    found.accounts.some((account) => attributesOf.has(account)) && {
      title: "attributes",
      cell: ({ account }) => namedValues(attributesOf.get(account) ?? {}),
    },
  ];
  return table("accounts", columns.filter(Boolean), rows, pageSize);
}

function sideTotals(transactions, currencies) {
  const sums = totals(transactions);
  const missing = transactions.filter((transaction) => !hasAmount(transaction)).length;
  return [
    lines(currencies.map((currency) => amount(sums.get(currency) ?? 0))),
    missing > 0 && quiet(`+ ${whole(missing)} unknown`),
  ];
}

/**
 * They are unknown if transactions or amounts are missing, or if an amount without a currency may belong
 * with the others. What is left only by the rounding of floats counts as zero.
 */
function netTotals({ incoming, outgoing, currencies, isPartlyListed }) {
  const own = [...incoming, ...outgoing];
  const maySplitCurrency = currencies.length > 1 && own.some(lacksCurrency);
  if (isPartlyListed || !own.every(hasAmount) || maySplitCurrency) return quiet("unknown");
  const sums = [totals(incoming), totals(outgoing)];
  return lines(
    currencies.map((currency) => {
      const [received, paid] = sums.map((side) => side.get(currency) ?? 0);
      return amount(Math.abs(received - paid) < 1e-12 * Math.abs(paid) ? 0 : received - paid);
    }),
  );
}

/** Links to the other cases that an account is in or, if they are many, a search for them. */
function otherCases(account, found, onSearch) {
  const others = casesOf.get(account).filter((other) => other !== found);
  const links =
    others.length > MAX_CASE_LINKS
      ? button({ class: "link" }, () => onSearch(account), counted(others.length, "other case"))
      : others.map(({ number }, i) => [
          i > 0 && ", ",
          element("a", { href: `#case-${number}` }, `case ${number}`),
        ]);
  return [
    hubs.has(account) && [" ", badge("hub", "hub")],
    others.length > 0 && [" ", element("span", { class: "also quiet" }, "also in ", links)],
  ];
}

/** Long ids, such as addresses, are set one above the other, so that each can stay on one line. */
function transactionTable(transactions, pageSize) {
  const money = (each) =>
    hasAmount(each) ? withCurrency(amount(each.amount), each.currency) : quiet("unknown");
  const parties = accountsIn(transactions).some((account) => account.length > LONG_ID)
    ? [
        {
          title: "from / to",
          class: "parties",
          cell: ({ source, target }) => lines([wholeId(source), ["\u2192\u00a0", wholeId(target)]]),
        },
      ]
    : [
        { title: "from", cell: ({ source }) => wholeId(source) },
        { title: "to", cell: ({ target }) => wholeId(target) },
      ];
  const columns = [
    { title: "time (UTC)", class: "word", cell: ({ time }) => dateTime(time) },
    ...parties,
    transactions.some(hasAmount) && { title: "amount", class: "number", cell: money },
    { title: "transaction", cell: ({ id, fields }) => [wholeId(id), " ", namedValues(fields)] },
  ];
  return table("transactions", columns.filter(Boolean), transactions, pageSize);
}
