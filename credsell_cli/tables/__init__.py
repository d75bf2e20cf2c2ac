"""Reading, validating and writing tables and model files.

A job names the columns it needs as `Role`s, the user describes their files in `ReadOptions` (both
in `options`), and `read.read_table` returns a `Table`. `locate` finds the files and `formats` tells
what each is. Four steps follow. Their modules are in `reading`, except `dates`, `periods` and
`ids`, which jobs use too.

1. Open. `sources` opens each file, sheet, query or frame as a `SourcePart` (`part`), which knows
   its columns. CSV is `delimited`, which `stream` unpacks and decodes and `splitter` cuts into
   cells. Excel is `workbook` and `sheet_xml`. For both, `layout` finds the header. The other
   formats build on `typed`: `parquet`, `arrow` (with `arrow_types`), `delta`, `database`, and
   `statistical` for SAS, Stata and SPSS.
2. Match. `columns` makes a `ColumnPlan` of which column plays each role. `wide` adds the patterns
   such as Freq{product}.
3. Type. The part gives its rows as `RawPiece`s; a small file is one piece. `pieces` makes each a
   `TypedPiece` on a thread, with `values` for numbers and flags, `dates` and `time_zones`, `labels`
   for products and periods, and `ids`.
4. Assemble. `assemble` joins the pieces of a `draft` into the `Table`, and decides what needs them
   all. `value_columns` settles the decimal mark and the order of day and month, `key_columns` each
   product's spelling and the order of `periods`, and `totals` which rows are subtotals.

The job then gives its `Check`s to `Table.validated`, and `origin` traces a bad row to its line.
`ledgers` nets reversals, and says what dropping rows does to the claim frequency.
A large input takes the same steps through `read.read_batches`, as several tables. `estimate`
says beforehand how large it is, and `batches` adds up what its tables say.

On the way out, `write` puts files in place whole or not at all, `encode` makes a table's bytes and
`documents` makes JSON. `model_files` loads a saved model. `roles` lists each command's roles.
"""
