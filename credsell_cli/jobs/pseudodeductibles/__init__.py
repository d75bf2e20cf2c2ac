"""The parts that `pseudoded-fit` and `pseudoded-score` share."""
