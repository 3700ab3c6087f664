"""Answers with no rounding at all: fractions, and formulas in sympy's symbols."""
