"""Cross-selling: `fit-params`, `score-crosssell`, `backtest` and `what-if`."""
