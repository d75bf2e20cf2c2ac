"""The steps of `build-panel`, from dated policies and a list of payments to a panel.

1. `inputs` reads and checks both tables, and splits them by the id that joins them.
2. In each shard, `terms` cuts every policy row down to the days that count, and `claims` adds up
   the payments of each claim and finds the term in force.
3. `rows` spreads the terms over the `periods`, a block at a time, as the panel is written.

Each step notes what it sets aside in a `reconciliation`, which `findings` puts into words.
"""
