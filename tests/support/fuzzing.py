"""Seeded damage to small text files."""

import random
import re
import warnings

from lblrt_base.errors import LblrtError, LblrtWarning

ROUNDS = 400


def fortran(text):
    return float(re.sub(r"(?<=[\d.])(?=[-+])", "e", text.strip()).replace("D", "e"))


def mutants(rows, seed):
    chance = random.Random(seed)
    for _ in range(ROUNDS):
        data = bytearray("\n".join(rows).encode())
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data))
            junk = bytes(chance.choices(b"0123456789 .-+EDe,\n\r\t\0\xffnai_#", k=chance.choice([0, 1, 1, 1, 3])))
            data[at : at + chance.choice([0, len(junk), len(junk), len(junk), 1, 30])] = junk
        yield bytes(data)


def results(read, rows, path):
    """(content, result) for the mutants that are accepted."""
    accepted = []
    for number, content in enumerate(mutants(rows, path.suffix)):
        file = path.with_stem(str(number))
        file.write_bytes(content)
        try:
            with warnings.catch_warnings(action="ignore", category=LblrtWarning):
                accepted.append((content.decode("latin-1"), read(file)))
        except LblrtError as error:
            assert file.name in str(error)
    assert 10 < len(accepted) < ROUNDS - 10
    return accepted
