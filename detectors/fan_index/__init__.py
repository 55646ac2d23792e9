"""Running counts and folds of each account's payments, so that the cost of a fan does not grow with its hub.

A *track* is one direction of payment under one set of filters. In each track, an account can have a balanced
tree of the payments that pass, in time order. Each node sums up its subtree, so the number of payments, the
number of different counterparties and the folds of any span of time come from two paths down the tree.

Most searches are settled without a tree. So one is built when a search first needs it, and is kept up to date
from then on, until its last payment has gone or it is dropped.
"""
