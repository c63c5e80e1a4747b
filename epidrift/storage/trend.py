"""The words for an epidemic's trend, shared by the terminal, the report and the Prefect UI."""

# The lowest probability that Rt is above 1 for each word.
TREND_WORDS = ((0.9, "growing"), (0.75, "likely growing"), (0.25, "unclear"), (0.1, "likely falling"), (0.0, "falling"))
