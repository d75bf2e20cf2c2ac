"""Reading, validating and writing tables and model files."""
