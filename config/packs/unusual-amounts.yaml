# yaml-language-server: $schema=../schema.json
#
# A payment that is far larger than any which the account has made lately.
#
# Needs an amount, in one currency (see input.rates).
history:
  usual_sent:    {per: source.id, window: 90d, mean: amount}
  largest_sent:  {per: source.id, window: 90d, max: amount}
  payments_sent: {per: source.id, window: 90d, count: 1}
  first_sent:    {per: source.id, window: 90d, min: time}

rules:
  - name: unusual-amount
    shape: transaction
    severity: medium
    description: An account paid ten times its usual amount, and three times its largest.
    tags: [fraud, aml]
    # The last line is the guard: a few payments, or a few days without the rent, are no habit yet.
    where: >-
      amount >= 1000
      and amount > 10 * history.usual_sent and amount > 3 * history.largest_sent
      and history.payments_sent >= 5 and days_between(history.first_sent, time) >= 35
    cooldown: 1d
