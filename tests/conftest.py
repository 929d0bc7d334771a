"""Fixtures that tests of several packages use."""

import pytest

from swpa_petsc.linalg.runtime import petsc


@pytest.fixture
def petsc_options():
    """Sets PETSc's options from a line as a user writes it, until the test ends."""
    before = set(petsc().Options().getAll())
    yield petsc().Options().insertString
    for name in set(petsc().Options().getAll()) - before:
        petsc().Options().delValue(name)
