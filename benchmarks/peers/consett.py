"""Measles in Consett, 1948, with the best parameters of the pomp course (King, Ionides and others). Rates are daily."""

# fmt: off
CASES = (
    0, 0, 2, 0, 3, 0, 1, 0, 2, 4, 2, 4, 7, 34, 35, 22, 18, 75, 43, 47, 44,
    63, 49, 17, 19, 16, 1, 2, 0, 1, 1, 1, 1, 1, 4, 1, 0, 1, 0, 0, 0, 0,
)
# fmt: on
BETA, GAMMA, REPORTED, SIZE = 3.629251 / 7, 2 / 7, 0.0556942, 10.0
POPULATION, SUSCEPTIBLE = 38_000, 23_277
