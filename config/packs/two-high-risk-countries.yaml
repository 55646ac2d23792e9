# yaml-language-server: $schema=../schema.json
#
# A ring that goes into a high-risk country, and from there or later across a border into one again.
# Two accounts in one such country that pay each other directly count as a single visit.
#
# Needs the attribute `country`.
accounts: {file: accounts.csv, key: id}     # an example; put your own file here

lists:
  # XA to XC are codes that ISO 3166 leaves unassigned. Put your own policy's list here.
  high_risk: [XA, XB, XC]

rules:
  - name: two-high-risk-countries
    severity: high
    description: The money crossed a border into a high-risk country at least twice.
    tags: [aml, geography]
    max_hops: 6
    window: 30d
    sequence:
      labels:
        entry: target.country in high_risk and target.country != source.country
      pattern: .* entry .* entry .*
    include: [target.country]
