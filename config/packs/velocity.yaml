# yaml-language-server: $schema=../schema.json
#
# Velocity: an account suddenly pays far more often than it used to, as when it has been taken over.
#
# A shop's busy hour or a payroll run is a habit, so the hour is compared with the account's own past.
history:
  sent_this_hour: {per: source.id, window: 1h, count: 1}
  payments_sent:  {per: source.id, window: 90d, count: 1}
  first_sent:     {per: source.id, window: 90d, min: time}

rules:
  - name: velocity
    shape: transaction
    severity: medium
    description: An account made ten payments within an hour, and those are a fifth of all that it made in 90 days.
    tags: [fraud, account-takeover]
    # The last line is the guard: in the first five weeks, any monthly run of payments would look new.
    where: >-
      history.sent_this_hour + 1 >= 10
      and history.sent_this_hour >= history.payments_sent / 5
      and days_between(history.first_sent, time) >= 35
    cooldown: 1d
