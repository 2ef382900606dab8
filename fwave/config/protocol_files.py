"""Protocol files: the built-in ones and the user's own."""

from pathlib import Path

from msgspec.structs import asdict

from dsp import InputError, Phase, Protocol
from dsp.modulation.precision import LEAST_S
from dsp.protocol import PatientWords
from fwave.config.toml_file import checked, read_tables
from sinks.formatting import printable

VERSION = 1


def load_protocol(name: str) -> Protocol:
    """The built-in protocol of this name, or else the one in this file."""
    path = _find(name)
    return checked({"name": path.stem} | read_tables(path, VERSION), Protocol, path)


def show_protocols(name: str | None) -> None:
    """List the built-in protocols, print one to be copied, or check the user's own file."""
    if name in _built_in():
        print(_find(name).read_text("utf-8"), end="")
        return
    for protocol in map(load_protocol, _built_in() if name is None else [name]):
        print(printable(protocol.name))
        for phase in protocol.phases:
            print(printable(f"  {phase.name}: {_describe(phase)}"))
        if english := _left_in_english(protocol.words):
            print(f"  The patient's page stays in English for: {', '.join(english)}")


def _left_in_english(words: PatientWords | None) -> list[str]:
    if words is None or words.language.lower().startswith("en"):
        return []
    usual = asdict(PatientWords())
    return [key for key, text in asdict(words).items() if text == usual[key]]


def _describe(phase: Phase) -> str:
    length = f"{phase.duration_s} s" if phase.duration_s else "until the operator ends it"
    if phase.until_floor_hz:
        at_most = f", for at most {length}" if phase.duration_s else ""
        length = f"until the floor is {phase.until_floor_hz:g} Hz{at_most}"
        if (phase.duration_s or LEAST_S) < LEAST_S:
            length += f" (too short to end early, since a floor needs at least {LEAST_S} s)"
    pacer = f", {phase.inhale_s:g} s in and {phase.exhale_s:g} s out" if phase.pacer_hz else ""
    return length + pacer


def _built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("protocols/*.toml"))}


def _find(name: str) -> Path:
    path = _built_in().get(name, Path(name))
    if not path.suffix and path.name == name and not path.is_file():
        choices = ", ".join(_built_in())
        raise InputError(f"there is no protocol '{name}'; give a TOML file or one of {choices}")
    return path
