"""Tables in, tables out. These functions are the Python API."""
