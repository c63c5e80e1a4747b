"""How a quantity of one stratum is named: `cases[0-4]`. A suffix may follow, as in `cases[0-4]_flags`."""


def in_stratum(name: str, stratum: str) -> str:
    return f"{name}[{stratum}]" if stratum else name


def split_stratum(key: str) -> tuple[str, str]:
    """The name without its stratum, and the stratum, which is empty for everyone."""
    name, _, rest = key.partition("[")
    stratum, _, suffix = rest.rpartition("]")
    return name + suffix, stratum
