"""The one reader of tables: data files, arrays and edge lists."""

from mpi_agents.files.data.tables.table import Layout, Table, parse_table, read_table

__all__ = ["Layout", "Table", "parse_table", "read_table"]
