"""What a paper derives: its cases, the solutions on their limits, lemmas, thresholds and the algorithm."""
