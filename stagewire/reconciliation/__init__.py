"""`reconcile`: the accounts, the running totals and the journal, each summed on its own and then compared."""
