"""The profit of a cross-selling campaign, after Kaishev, Nielsen and Thuring (2013)."""
