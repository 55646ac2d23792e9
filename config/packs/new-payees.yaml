# yaml-language-server: $schema=../schema.json
#
# A large first payment to a new payee, which is how most scams end.
#
# Needs an amount, in one currency (see input.rates).
history:
  to_payee:   {per: [source.id, target.id], window: 90d, count: 1}
  usual_sent: {per: source.id, window: 90d, mean: amount}
  first_sent: {per: source.id, window: 90d, min: time}

rules:
  - name: new-payee
    shape: transaction
    severity: medium
    description: An account paid five times its usual amount to one that it had not paid for 90 days.
    tags: [fraud, scams]
    # The last line is the guard: in the first five weeks, even the landlord is a new payee.
    where: >-
      history.to_payee == 0
      and amount >= 1000 and amount > 5 * history.usual_sent
      and days_between(history.first_sent, time) >= 35
    cooldown: 1d
