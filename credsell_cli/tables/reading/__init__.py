"""The steps behind `tables.read`.

A source is opened as parts (files, sheets or frames), each of which gives pieces of rows. Each
piece is reshaped and typed on a thread. What needs more than one piece to decide (the decimal
mark, the order of day and month, a label's categories) is decided when pieces become a table.
"""
