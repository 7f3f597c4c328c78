"""Builds with the Python package iec62056-21 what meterhop has sent.

Standard input has a line for each message: its hex, a tab, and what it is meant to be, such as
`R5 P.01 from;to`. The exit status is 1 unless the package builds the same bytes.
"""

import importlib
import sys

# The package has no type annotations.
messages = importlib.import_module("iec62056_21.messages")


def build(kind: str, first: str = "", second: str = "") -> bytes:
    if kind == "request":
        message = messages.RequestMessage(first)
    elif kind == "option":
        message = messages.AckOptionSelectMessage(first, second)
    elif kind == "R1":
        message = messages.CommandMessage.for_single_read(first)
    elif kind == "B0":
        message = messages.CommandMessage("B", 0, None)
    else:
        data_set = messages.DataSet(address=first, value=second, no_address=not first)
        message = messages.CommandMessage(kind[0], int(kind[1]), data_set)
    return bytes(message.to_bytes())


def main() -> None:
    for line in sys.stdin:
        sent, meaning = line.rstrip("\n").split("\t")
        built = build(*meaning.split(" "))
        if built != bytes.fromhex(sent):
            sys.exit(f"{meaning}: meterhop sent {bytes.fromhex(sent)!r}, the package {built!r}")
        print(meaning)


if __name__ == "__main__":
    main()
