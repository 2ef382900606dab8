"""Versioned TOML files that people write by hand."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from dsp import InputError

T = TypeVar("T")


def read_tables(path: Path, version: int) -> dict[str, Any]:
    """Everything in the file but its `version`, which must be the one given."""
    try:
        data = path.read_bytes()
        # Windows PowerShell writes UTF-16 for `fwave protocols NAME > mine.toml`.
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
        tables = tomllib.loads(re.sub("\r\n?", "\n", text))
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the path") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8") from error
    except RecursionError:
        raise InputError(
            f"{path} is nested far too deeply; check that it is the right file"
        ) from None
    except ValueError as error:
        hint = "; it holds a no-break space, which TOML does not take" if "\xa0" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from error
    if "version" not in tables:
        raise InputError(f"{path} has no version; make its first line 'version = {version}'")
    if (found := tables.pop("version")) == str(version):
        raise InputError(f"{path} has its version in quotes; write 'version = {version}'")
    if found != version:
        raise InputError(
            f"{path} has version {found!r}, and this fwave reads version {version}; "
            "correct the file or upgrade fwave"
        )
    return tables


def checked(tables: dict[str, Any], kind: type[T], where: object) -> T:
    """The tables as a `kind`, or an error that says what is wrong and where."""
    try:
        return msgspec.convert(tables, kind)
    except (msgspec.ValidationError, InputError) as error:
        raise InputError(f"{where}: {error}".replace("`$.", "`")) from error
