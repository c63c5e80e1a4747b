"""Bytes of unknown encoding, as text."""


def decode(data: bytes, place: str) -> str:
    return data.decode("utf-8-sig")
