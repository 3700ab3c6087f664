"""Sources of cells: Markov-modulated, self-similar and measured."""
