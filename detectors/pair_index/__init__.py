"""An index of the store's edges by their two accounts, for chains and scatter-gather.

The store's rows are in time order, so parallel payments lie scattered through them. This index finds the
payments from one account to another without a scan, and lists each account's different counterparties.
"""
