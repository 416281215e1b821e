"""The l1 problem: objective and gap, min(z, Bz + c), continuation and the fast solvers."""
