"""Graphs, their spectra, and what a reduction costs on one."""
