"""The trend: its terms, its curves, their shrinkage, and what it leaves."""
