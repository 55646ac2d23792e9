# yaml-language-server: $schema=../schema.json
#
# Large sums that go round quickly while the account holders should be asleep, which suggests that
# a script moves them, or someone in another part of the world.
#
# Needs an amount.
input:
  timezone: UTC                     # put the account holders' zone here, such as Europe/Berlin

rules:
  - name: night-time
    severity: medium
    description: A large sum went round between 23:00 and 05:00, staying nowhere for more than an hour.
    tags: [aml, layering]
    min_hops: 3
    max_hops: 6
    window: 6h
    order: forward
    gap: {at_most: 1h}
    where: amount >= 1000 and (hour(time) >= 23 or hour(time) < 5)
