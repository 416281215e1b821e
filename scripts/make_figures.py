"""Rebuild every figure and table in figures/."""

from _launch import launch

if __name__ == "__main__":
    launch("make_figures")
