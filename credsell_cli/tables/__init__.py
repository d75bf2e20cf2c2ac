"""Reading, validating and writing tables and model files.

A job names the columns it needs as `Role`s, the user describes their files in `ReadOptions` (both
in `options`), and `read.read_table` returns a `Table`. It drives four steps, all in `reading`:

1. Open. `sources` opens each file, sheet or frame that `locate` finds as a `SourcePart`, which
   knows its header (`layout`). Each format has a module: `delimited` for CSV, which `stream`
   unpacks and decodes; `typed` for frames; `parquet`, `arrow` and `delta`; `statistical` for SAS,
   Stata and SPSS; `database` for queries; `workbook` and `sheet_xml` for Excel.
2. Match. `columns` makes a `Plan` of which column plays each role. `wide` adds the patterns such
   as Freq{product}.
3. Type. The part gives its rows as `RawPiece`s; a small file is one piece. `pieces` makes each a
   `TypedPiece` on a thread, with `values` for numbers and flags, `dates` and `time_zones`, `labels`
   for products and periods, and `ids`.
4. Assemble. `assemble` joins the pieces of a `draft` into the `Table`, and decides what needs them
   all. `value_columns` settles the decimal mark and the order of day and month, `key_columns` each
   product's spelling and the order of `periods`, and `totals` which rows are subtotals.

The job then gives its `Check`s to `Table.validated`, and `origin` traces a bad row to its line.
`ledgers` nets reversals, and says what dropping rows does to the claim frequency.
A large input takes the same steps through `read.read_batches`, as several tables (`batches`).

On the way out, `write` puts files in place whole or not at all, `encode` makes a table's bytes and
`documents` makes JSON. `model_files` loads a saved model. `roles` lists each command's roles.
"""
