"""The papers' problems, runs, tables and plots."""
