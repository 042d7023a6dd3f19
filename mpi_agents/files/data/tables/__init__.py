"""The one reader of tables: data files, arrays and edge lists."""

from mpi_agents.files.data.tables.layout import Layout
from mpi_agents.files.data.tables.table import Table, at_lines, read_table

__all__ = ["Layout", "Table", "at_lines", "read_table"]
