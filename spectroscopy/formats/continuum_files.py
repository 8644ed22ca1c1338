"""Continua from files: MT_CKD's netCDF, HITRAN's ``.cia``, and text tables."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lblrt_base.errors import InputError
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.sheets import name_key
from lblrt_base.tables import Table, read_table
from lblrt_base.units import split_unit
from spectroscopy.absorber import Absorber
from spectroscopy.formats.cia import partners, read_cia
from spectroscopy.formats.paths import plain_name
from spectroscopy.molecules import canonical_gas
from spectroscopy.smooth.measured import SPECTRA, MeasuredAbsorber, Measurement
from spectroscopy.smooth.water import OFFICIAL_FILE, VARIABLES, WaterContinuum

WAVENUMBER = ("wavenumber", "wavenumbers", "nu")
_CONDITIONS = (("temperature", "K"), ("pressure", "hPa"))


def read_continuum(path: Path) -> Sequence[Absorber]:
    if plain_name(path).lower().endswith(".cia"):
        return read_cia(path)
    if is_netcdf(path):
        return [_read_mt_ckd(path)]
    table = read_table(path)
    if VARIABLES[1] in table:
        columns = np.array([table.numbers(*WAVENUMBER, unit="cm-1"), *map(table.numbers, VARIABLES[1:])])
        return [WaterContinuum(columns[:, columns[0].argsort()], path.name)]
    return _own_table(table, path.name)


def _read_mt_ckd(path: Path) -> WaterContinuum:
    dataset = read_netcdf(path)
    try:
        table = np.array([dataset[name].values for name in VARIABLES], dtype=float).reshape(len(VARIABLES), -1)
        reference = [float(dataset[name].item()) for name in ("ref_press", "ref_temp")]
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{path}: is not MT_CKD's {OFFICIAL_FILE}, which has {', '.join(VARIABLES)}, ref_press and ref_temp"
        ) from None
    title = str(dataset.attrs.get("Title", "")).strip()
    return WaterContinuum(table, f"{path.name} ({title})" if title else path.name, *reference)


def _own_table(table: Table, source: str) -> list[MeasuredAbsorber]:
    """Wavenumber, optionally temperature and pressure, and a column for each gas ("SF6") or pair ("N2-O2")."""
    wavenumber = table.numbers(*WAVENUMBER, unit="cm-1")
    stated = np.array([name in table for name, _ in _CONDITIONS])
    conditions = np.column_stack(
        [table.numbers(name, unit=unit) if name in table else np.zeros(len(table)) for name, unit in _CONDITIONS]
    )
    states, state_of_row = np.unique(conditions, axis=0, return_inverse=True)
    state_of_row = state_of_row.ravel()
    SPECTRA.check(len(states), table.source)
    by_state_then_wavenumber = np.lexsort((wavenumber, state_of_row))
    rows_of_states = np.split(by_state_then_wavenumber, np.bincount(state_of_row).cumsum()[:-1])
    absorbers = []
    for column, header in enumerate(table.names):
        stem, where = split_unit(header)[0], f"{table.source}, column {header!r}"
        if name_key(stem) in (*WAVENUMBER, *dict(_CONDITIONS)) or _holds_remarks(table, column):
            continue
        names = _gas_or_pair(stem, where)
        is_pair = len(names) > 1
        values = table.numbers(column, unit="cm5" if is_pair else "cm2")
        measured = []
        for rows, state in zip(rows_of_states, states, strict=True):
            kelvin, hpa = np.where(stated, state, np.nan)
            measured.append(Measurement(wavenumber[rows], values[rows], kelvin, hpa).checked(where, pair=is_pair))
        absorbers.append(MeasuredAbsorber(names, measured, source))
    if not absorbers:
        raise InputError(f"{table.source}: needs a column named for a gas (such as SF6) or a pair (such as N2-O2)")
    return absorbers


def _holds_remarks(table: Table, column: int) -> bool:
    return not any(re.fullmatch(r"[-+.,]*\d[-+.,\deEdD]*", cell) for cell in table.texts(column))


def _gas_or_pair(name: str, where: str) -> tuple[str, ...]:
    try:
        return (canonical_gas(name),)
    except InputError as error:
        if "-" in name:
            return partners(name, where)
        raise InputError(f"{where}: {error}") from None
