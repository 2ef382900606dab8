"""The papers' measures of modulation, by author and year, kept for comparison."""
