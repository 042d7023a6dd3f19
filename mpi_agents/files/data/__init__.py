"""Reading tables and data sets."""
