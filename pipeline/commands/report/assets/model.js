// The report's data, as `contents.py` writes it, and the sums that are made from it.

/** Returns a map's value for a key, which `create` makes if there is none yet. */
function entryOf(map, key, create) {
  if (!map.has(key)) map.set(key, create());
  return map.get(key);
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) entryOf(groups, keyOf(item), () => []).push(item);
  return groups;
}

const distinct = (items) => [...new Set(items)];
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const extent = (numbers) => [
  numbers.reduce((low, number) => Math.min(low, number), Infinity),
  numbers.reduce((high, number) => Math.max(high, number), -Infinity),
];

const hasAmount = (transaction) => transaction.amount !== null;
const weightOf = (transactions) => sum(transactions.map(({ weight }) => weight));
const accountsIn = (transactions) => distinct(transactions.flatMap(({ source, target }) => [source, target]));
const fieldNames = (transactions) => distinct(transactions.flatMap(({ fields }) => Object.keys(fields)));

/** Returns the sum of the amounts in each currency. Missing amounts are skipped. */
function totals(transactions) {
  const sums = new Map();
  for (const { currency, amount } of transactions.filter(hasAmount)) {
    sums.set(currency, (sums.get(currency) ?? 0) + amount);
  }
  return sums;
}

const report = JSON.parse(byId("data").textContent);
const hubs = new Set(report.hubs);
const attributesOf = new Map(report.attributes);
const casesOf = new Map();

report.transactions = report.transactions.map(
  ([id, source, target, time, amount, currency, fields, rules]) => ({
    id,
    source,
    target,
    time,
    amount,
    currency,
    fields,
    rules,
    ms: Date.parse(time),
    weight: 1,
  }),
);

// A weight is an amount over the mean in its currency. It lets unlike amounts be ordered and drawn together.
for (const alike of groupBy(report.transactions.filter(hasAmount), ({ currency }) => currency).values()) {
  const mean = sum(alike.map(({ amount }) => Math.abs(amount) / alike.length));
  for (const transaction of alike) transaction.weight = Math.abs(transaction.amount) / (mean || 1);
}

/** Whether an amount has no currency only because no rule that lists it includes the field. */
const lacksCurrency = (transaction) =>
  hasAmount(transaction) &&
  report.currencyFields.length > 0 &&
  !report.currencyFields.some((name) => Object.hasOwn(transaction.fields, name));

const transactionsAt = (places) => places.map((place) => report.transactions[place]);

/** A case is about its first core account, or about something that is no account, such as a customer. */
const subjectOf = (found) => found.subject ?? found.core[0];

report.cases.forEach((found, place) => {
  found.number = place + 1;
  found.transactions = transactionsAt(found.transactions);
  for (const id of distinct([...found.accounts, subjectOf(found)])) entryOf(casesOf, id, () => []).push(found);
});

/** Returns the matches that an alert has in one case. */
const matchesOf = (listing) =>
  listing.matches.map(([places, values, centre, counts]) => ({
    transactions: transactionsAt(places),
    values,
    centre,
    counts,
  }));

/** Returns the keys of the rule that raised an alert, or nothing if the report has another version or none. */
const ruleOf = (alert) =>
  report.rules.find((rule) => rule.name === alert.rule && rule.hash && rule.hash === alert.rule_hash)?.keys;

const shapeOf = (alert) => alert.shape ?? "cycle";
const isAlone = (alert) => alert.shape === "transaction";
