"""From a table's rows to validated histories of customers, by period."""
