# yaml-language-server: $schema=../schema.json
#
# A ring that passes through two high-risk countries: two accounts that are both in such a country,
# and not in the same one.
#
# Needs the attribute `country`.
accounts: {file: accounts.csv, key: id}     # an example; put your own file here

lists:
  # XA to XC are codes that ISO 3166 leaves unassigned. Put your own policy's list here.
  high_risk: [XA, XB, XC]

rules:
  - name: two-high-risk-countries
    severity: high
    description: The money went through at least two high-risk countries.
    tags: [aml, geography]
    max_hops: 6
    window: 30d
    sequence:
      # One label for each country of the list. If two accounts in the same country should count as
      # well, one label is enough:  risky: target.country in high_risk,  with  .* risky .* risky .*
      labels:
        a: target.country == "XA"
        b: target.country == "XB"
        c: target.country == "XC"
      pattern: .* (a .* (b | c) | b .* (a | c) | c .* (a | b)) .*
    accumulate:
      - {name: high_risk_accounts, sum: target.country in high_risk}
    include: [target.country]
