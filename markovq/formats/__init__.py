"""Reading and writing models, chains and results."""
