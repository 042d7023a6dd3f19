"""The report: comparisons of stored runs, as a page, figures and tables."""
