"""Reading, validating and writing tables, with Polars."""
