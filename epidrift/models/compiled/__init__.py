"""The compiled loops behind `System`. They are driven by small tables, so one compilation serves every model.

States `x` are (rows, members), in C order.
"""
