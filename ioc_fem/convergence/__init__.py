"""A study as data: what each run measured, the rows and rates, and what they suggest."""
