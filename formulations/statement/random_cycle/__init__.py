"""A cycle whose stocks or dates vary with the outcome of a random quantity.

All that varies is written as a formula in that quantity. Its mean is then taken like that of any other formula.
"""
