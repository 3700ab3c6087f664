"""Evidence for what the manual claims: benchmarks, studies, and the five papers."""
