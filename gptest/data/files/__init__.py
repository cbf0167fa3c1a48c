"""From bytes to tables: text, workbooks, Parquet, numbers and headings."""
