# yaml-language-server: $schema=schema.json
#
# The rule of `ringwatch demo`. Its stream has the columns id, time, source, target and amount,
# which are the default names, so there is no `input` section.
rules:
  - name: round-trip
    min_hops: 3       # a refund or a repaid debt has 2
    max_hops: 6
    window: 4h        # from the first payment of a ring to its last
    order: strict     # each payment comes after the one that funds it
